"""A sampling law of the general sampler, its likelihood ratios, and its form in the core."""
