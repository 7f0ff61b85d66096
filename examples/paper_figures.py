"""Published figures, as printed, for paper_tables.py and benchmarks/paper.py.

Guang et al., "Tail Quantile Estimation for Non-preemptive Priority Queues" (arXiv 2207.03760), and
Boyu Yang, "Quantile Estimation for Queueing Systems, Stage II" (2022).
"""

from typing import NamedTuple

# Guang et al. Their Table 1 has a model of its own: by class, the arrival and service rates.
TABLE_1_RATES = {"high": (0.2, 2.0), "low": (0.4, 1.0)}
TABLE_1_DELAY = 6.913
TABLE_1_CYCLES = 1_000_000
# The cycles with a late high packet, and the chances that it follows a high and a low packet.
TABLE_1 = {
    "Naive": (514, 0.128, 0.872),
    "LDP": (546_652, 0.454, 0.544),
    "CE": (548_942, 0.107, 0.892),
}


class Rounds(NamedTuple):
    """A row of Table 2 or 3: 100 estimates of a quantile of two-class.toml."""

    target: str
    eps: float
    cycles: int
    method: str
    mean: float
    mse: float
    coverage: float


TABLE_2 = [
    Rounds("high", 1e-3, 10_000, "Naive", 8.598, 0.535, 0.65),
    Rounds("high", 1e-3, 10_000, "LDP", 8.451, 0.0394, 0.63),
    Rounds("high", 1e-3, 10_000, "Alg 1", 8.527, 0.0035, 0.91),
    Rounds("high", 1e-3, 100_000, "Naive", 8.477, 0.046, 0.65),
    Rounds("high", 1e-3, 100_000, "LDP", 8.500, 0.0170, 0.31),
    Rounds("high", 1e-3, 100_000, "Alg 1", 8.522, 0.0005, 0.86),
    Rounds("low", 1e-3, 10_000, "Naive", 11.618, 1.560, 0.61),
    Rounds("low", 1e-3, 10_000, "LDP", 11.429, 0.305, 0.35),
    Rounds("low", 1e-3, 10_000, "Alg 1", 11.496, 0.0227, 0.78),
    Rounds("low", 1e-3, 100_000, "Naive", 11.524, 0.127, 0.54),
    Rounds("low", 1e-3, 100_000, "LDP", 11.488, 0.0414, 0.35),
    Rounds("low", 1e-3, 100_000, "Alg 1", 11.542, 0.0004, 0.71),
]
TABLE_3 = [
    Rounds("high", 1e-5, 100_000, "Naive", 13.177, 1.8733, 0.08),
    Rounds("high", 1e-5, 100_000, "LDP", 13.778, 0.0153, 0.65),
    Rounds("high", 1e-5, 100_000, "Alg 1", 13.804, 0.0008, 0.82),
    Rounds("high", 1e-10, 100_000, "LDP", 26.591, 0.1331, 0.47),
    Rounds("high", 1e-10, 100_000, "Alg 1", 26.739, 0.0035, 0.71),
    Rounds("low", 1e-5, 100_000, "Naive", 20.251, 5.5800, 0.26),
    Rounds("low", 1e-5, 100_000, "LDP", 20.411, 0.4468, 0.26),
    Rounds("low", 1e-5, 100_000, "Alg 1", 20.617, 0.0166, 0.54),
    Rounds("low", 1e-10, 100_000, "LDP", 42.430, 6.0641, 0.04),
    Rounds("low", 1e-10, 100_000, "Alg 1", 44.208, 0.0270, 0.72),
]
# What those tables give as the true quantiles.
QUANTILES = {
    "high": {1e-3: 8.524, 1e-5: 13.809, 1e-10: 26.753},
    "low": {1e-3: 11.541, 1e-5: 20.637, 1e-10: 44.211},
}
# The sampling laws of Table 2: by class, the arrival and service rates. Algorithm 1's is by target.
LDP_LAW = {"high": (0.333, 0.300), "low": (0.500, 0.300)}
ALG_1_LAWS = {
    "high": {"high": (0.330, 0.234), "low": (0.224, 0.238)},
    "low": {"high": (0.219, 0.341), "low": (0.435, 0.339)},
}


class Queue(NamedTuple):
    """A row of Table 5 or 6, on switch-port.toml. A triple is a value and its 95% interval."""

    target: str
    quantile: tuple[float, float, float]  # in microseconds
    cycles: int
    tail: tuple[float, float, float]  # beyond that quantile, from a run of its own
    seconds: int


TAIL_CYCLES = 100_000
TABLE_5 = [
    Queue("CS7", (22.855, 22.811, 22.900), 2_836_384, (1.028e-3, 0.946e-3, 1.111e-3), 1409),
    Queue("CS6", (22.880, 22.835, 22.925), 3_074_112, (1.020e-3, 0.949e-3, 1.091e-3), 1738),
    Queue("EF", (23.260, 23.215, 23.305), 3_060_256, (1.041e-3, 0.923e-3, 1.159e-3), 1774),
    Queue("AF4", (33.970, 33.906, 34.034), 817_056, (1.003e-3, 0.962e-3, 1.044e-3), 470),
    Queue("AF3", (45.013, 44.926, 45.099), 1_987_216, (0.962e-3, 0.911e-3, 1.014e-3), 1101),
    Queue("AF2", (53.259, 53.155, 53.364), 3_847_392, (1.059e-3, 0.983e-3, 1.135e-3), 2434),
    Queue("AF1", (59.139, 59.028, 59.251), 4_140_432, (1.018e-3, 0.943e-3, 1.093e-3), 2592),
    Queue("BE", (74.354, 74.208, 74.500), 1_604_864, (1.006e-3, 0.964e-3, 1.048e-3), 809),
]
TABLE_6 = [
    Queue("CS7", (39.818, 39.748, 39.888), 4_155_440, (9.3e-6, 8.554e-6, 1.012e-5), 3321),
    Queue("CS6", (39.664, 39.587, 39.742), 3_614_400, (10.1e-6, 9.194e-6, 1.107e-5), 2801),
    Queue("EF", (40.480, 40.400, 40.559), 4_278_560, (9.1e-6, 8.142e-6, 1.001e-5), 3054),
    Queue("AF4", (54.354, 54.247, 54.460), 268_624, (11.0e-6, 9.499e-6, 1.247e-5), 268),
    Queue("AF3", (81.637, 81.478, 81.797), 1_950_080, (9.6e-6, 8.794e-6, 1.036e-5), 1717),
    Queue("AF2", (100.922, 100.725, 101.120), 5_303_456, (8.9e-6, 7.536e-6, 1.023e-5), 7127),
    Queue("AF1", (113.862, 113.639, 114.085), 6_569_632, (9.9e-6, 7.976e-6, 1.191e-5), 7758),
    Queue("BE", (139.734, 139.460, 140.008), 1_217_664, (10.6e-6, 9.981e-6, 1.130e-5), 828),
]


class Wait(NamedTuple):
    """A row of Yang's Table 4 or 5: the chance that an M/M/1 wait exceeds `delay`."""

    delay: float
    theta: float
    tail: tuple[float, float, float]  # and its 95% interval
    relative_error: float


YANG_CYCLES = 100_000
YANG_4_RATES = (0.9, 2.7)  # of arrival and of service
YANG_4 = [
    Wait(3.2273, 1.6348, (0.001002, 0.000989, 0.001015), 0.00667),
    Wait(3.2273, 1.8, (0.00099967, 0.000987, 0.001012), 0.006355),
    Wait(3.2273, 1.91534, (0.00099945, 0.000986, 0.001012), 0.006701),
    Wait(5.78573, 1.6348, (1.00413e-5, 9.9039e-6, 1.0179e-5), 0.006979),
    Wait(5.78573, 1.8, (1.00067e-5, 9.8831e-6, 1.0130e-5), 0.006306),
    Wait(5.78573, 1.91534, (9.9763e-6, 9.8418e-6, 1.0111e-5), 0.006878),
    Wait(12.1818, 1.6348, (9.95643e-11, 9.8020e-11, 1.0111e-10), 0.007913),
    Wait(12.1818, 1.8, (9.85027e-11, 9.7288e-11, 9.9718e-11), 0.006293),
    Wait(12.1818, 1.91534, (1.00299e-10, 9.8788e-11, 1.0181e-10), 0.007683),
]
YANG_5_RATES = (1.6, 2.0)
YANG_5 = [
    Wait(16.7115, 0.28761, (0.00099, 0.00099, 0.00103), 0.020676),
    Wait(16.7115, 0.4, (0.0009975, 0.00097, 0.001022), 0.012635),
    Wait(16.7115, 0.7752, (0.000795, 0.00065, 0.00093), 0.089551),
    Wait(28.2244, 0.28761, (9.96397e-6, 9.4056e-6, 1.0522e-5), 0.028587),
    Wait(28.2244, 0.4, (9.92358e-6, 9.6746e-6, 1.0172e-5), 0.012796),
    Wait(28.2244, 0.7752, (7.02506e-6, 2.64424e-6, 1.1406e-5), 0.318162),
    Wait(57.0067, 0.28761, (9.3716e-11, 8.49982e-11, 1.024e-10), 0.047462),
    Wait(57.0067, 0.4, (1.02568e-10, 1.0001e-10, 1.0512e-10), 0.012703),
    Wait(57.0067, 0.7752, (5.31031e-11, 1.7280e-12, 1.0447e-10), 0.493593),
]
