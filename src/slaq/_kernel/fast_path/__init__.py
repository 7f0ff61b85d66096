"""The kernel of the fast path, for one server and Poisson arrivals.

`build` fills in a sampler from Python. `nominal_path` runs a section, and launches `branches` from
it. Each is a `weighted_path`, which `events` moves on: that updates its `likelihood` ratios, with
`multi_jump` and `state_dependent`. `scoring` adds its packets to the histogram, and in a pilot to
the `elite_sums`.
"""
