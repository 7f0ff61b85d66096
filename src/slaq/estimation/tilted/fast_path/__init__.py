"""The fast path of `tilted`: tilted branches of a nominal path; see docs/background/fast-path.md.

`scope` says which questions it takes. The other modules work in this order:

1. Theory: `optimal_tilt` and `dominant_paths` find how the rare event comes about. With
   `big_jumps` and `state_dependent`, `design` gives each class its part in the sampler.
2. The sampling law is a `mixture`. `initial_mixture` makes one from the design, with `multi_jump`.
3. `tuning` improves it in `pilots`: `multilevel` finds the levels in question, and
   `cross_entropy` refits the law to each pilot's `elite_sums`.
4. `method.FastPath` takes the tuned law and makes the run.

`kernel_spec` describes a law to the kernel, `sections` runs it, and `readings` reads the sums.
"""
