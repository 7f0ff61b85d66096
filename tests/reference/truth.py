"""Reference sojourn quantiles of the scenarios that ship with the package."""

from typing import NamedTuple


class Truth(NamedTuple):
    """The sojourn time that one class of a scenario exceeds with probability eps."""

    case: str
    target: str
    eps: float
    quantile: float
    half_width: float
    source: str  # "exact" or "simulated"


TRUTH = [
    Truth("two-class", "high", 1e-03, 8.52438234, 0.0, "exact"),
    Truth("two-class", "high", 1e-05, 13.8090384, 0.0, "exact"),
    Truth("two-class", "high", 1e-09, 24.1784794, 0.0, "exact"),
    Truth("two-class", "high", 1e-10, 26.752722, 0.0, "exact"),
    Truth("two-class", "low", 1e-03, 11.5408133, 0.0, "exact"),
    Truth("two-class", "low", 1e-05, 20.6266706, 0.0, "exact"),
    Truth("two-class", "low", 1e-09, 39.4565146, 0.0, "exact"),
    Truth("two-class", "low", 1e-10, 44.2228417, 0.0, "exact"),
    Truth("switch-port", "CS7", 1e-03, 2.28106320e-05, 0.0, "exact"),
    Truth("switch-port", "CS7", 1e-05, 4.00032674e-05, 0.0, "exact"),
    Truth("switch-port", "CS7", 1e-09, 7.43885381e-05, 0.0, "exact"),
    Truth("switch-port", "CS6", 1e-03, 2.29042612e-05, 0.0, "exact"),
    Truth("switch-port", "CS6", 1e-05, 4.01588361e-05, 0.0, "exact"),
    Truth("switch-port", "CS6", 1e-09, 7.46679858e-05, 0.0, "exact"),
    Truth("switch-port", "EF", 1e-03, 2.32983127e-05, 0.0, "exact"),
    Truth("switch-port", "EF", 1e-05, 4.06152750e-05, 0.0, "exact"),
    Truth("switch-port", "EF", 1e-09, 7.52491995e-05, 0.0, "exact"),
    Truth("switch-port", "AF4", 1e-03, 3.39583454e-05, 0.0, "exact"),
    Truth("switch-port", "AF4", 1e-05, 5.45351034e-05, 0.0, "exact"),
    Truth("switch-port", "AF4", 1e-09, 9.50058901e-05, 0.0, "exact"),
    Truth("switch-port", "AF3", 1e-03, 4.49694168e-05, 0.0, "exact"),
    Truth("switch-port", "AF3", 1e-05, 8.16584359e-05, 0.0, "exact"),
    Truth("switch-port", "AF3", 1e-09, 1.60396929e-04, 0.0, "exact"),
    Truth("switch-port", "AF2", 1e-03, 5.33293318e-05, 0.0, "exact"),
    Truth("switch-port", "AF2", 1e-05, 1.01012273e-04, 0.0, "exact"),
    Truth("switch-port", "AF2", 1e-09, 2.04262546e-04, 0.0, "exact"),
    Truth("switch-port", "AF1", 1e-03, 5.92241282e-05, 0.0, "exact"),
    Truth("switch-port", "AF1", 1e-05, 1.13738110e-04, 0.0, "exact"),
    Truth("switch-port", "AF1", 1e-09, 2.31864361e-04, 0.0, "exact"),
    Truth("switch-port", "BE", 1e-03, 7.43483201e-05, 0.0, "exact"),
    Truth("switch-port", "BE", 1e-05, 1.39969904e-04, 0.0, "exact"),
    Truth("switch-port", "BE", 1e-09, 2.78463987e-04, 0.0, "exact"),
    Truth("drr-three", "small", 1e-05, 32.349, 0.019, "simulated"),
    Truth("drr-three", "small", 1e-09, 60.01, 0.031, "simulated"),
    Truth("drr-three", "medium", 1e-05, 36.571, 0.031, "simulated"),
    Truth("drr-three", "medium", 1e-09, 66.418, 0.057, "simulated"),
    Truth("drr-three", "large", 1e-05, 81.702, 0.032, "simulated"),
    Truth("drr-three", "large", 1e-09, 150.12, 0.026, "simulated"),
    Truth("wfq-three", "small", 1e-05, 32.254, 0.025, "simulated"),
    Truth("wfq-three", "small", 1e-09, 59.874, 0.026, "simulated"),
    Truth("wfq-three", "medium", 1e-05, 33.786, 0.028, "simulated"),
    Truth("wfq-three", "medium", 1e-09, 61.364, 0.039, "simulated"),
    Truth("wfq-three", "large", 1e-05, 82.643, 0.031, "simulated"),
    Truth("wfq-three", "large", 1e-09, 151.05, 0.033, "simulated"),
    Truth("pq-drr", "voice", 1e-05, 4.3298, 0.00079, "simulated"),
    Truth("pq-drr", "voice", 1e-09, 6.795, 0.001, "simulated"),
    Truth("pq-drr", "video", 1e-05, 17.041, 0.016, "simulated"),
    Truth("pq-drr", "video", 1e-09, 33.089, 0.023, "simulated"),
    Truth("pq-drr", "business", 1e-05, 24.941, 0.018, "simulated"),
    Truth("pq-drr", "business", 1e-09, 50.013, 0.031, "simulated"),
    Truth("pq-drr", "control", 1e-05, 22.099, 0.026, "simulated"),
    Truth("pq-drr", "control", 1e-09, 43.518, 0.039, "simulated"),
    Truth("pq-drr", "bulk", 1e-05, 52.276, 0.049, "simulated"),
    Truth("pq-drr", "bulk", 1e-09, 106.38, 0.063, "simulated"),
]
