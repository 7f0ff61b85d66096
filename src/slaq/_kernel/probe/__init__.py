"""The kernel of the general sampler."""
