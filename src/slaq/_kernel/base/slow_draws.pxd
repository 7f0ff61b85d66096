"""The draws that cost too much for inlining to matter. `Law` points to them."""

from libc.math cimport exp, expm1, lgamma, log, log1p, sqrt

from slaq._kernel.base.alias cimport alias_draw
from slaq._kernel.base.hazards cimport LOGNORMAL, hazard_at, hazard_quantile
from slaq._kernel.base.laws cimport (
    BLEND, CONSTANT, DISCRETE, EXPONENTIAL, GAMMA, HAZARD, HYPEREXPONENTIAL, Law, law_draw,
)
from slaq._kernel.base.random cimport Rng, exponential, next_bits, uniform


cdef inline double draw_slowly(const Law* law, Rng* rng) noexcept nogil:
    if law.kind == GAMMA:
        return law.scale * gamma(rng, law.shape)
    if law.kind == BLEND:
        return law_draw(&law.parts[alias_draw(&law.alias, rng)], rng)
    if law.count:
        return draw_tilted(law, rng)
    if law.hazard.family == LOGNORMAL:
        return min(law.scale * exp(law.shape * normal(rng)), law.hazard.cap)
    return hazard_quantile(&law.hazard, exponential(rng))


cdef inline double exponential_between(Rng* rng, double low, double high) noexcept nogil:
    return low - log1p(uniform(rng) * expm1(low - high))


cdef inline double draw_tilted(const Law* law, Rng* rng) noexcept nogil:
    """Draw by rejection, under an envelope that is constant on each stratum."""
    cdef const double* bounds
    cdef double x, peak
    while True:
        bounds = law.values + alias_draw(&law.alias, rng)
        x = hazard_quantile(&law.hazard, exponential_between(rng, bounds[0], bounds[1]))
        peak = bounds[law.count + 1]  # the size at which the stratum's tilt is largest
        if exponential(rng) >= law.theta * (peak - min(x, law.cut)):
            return x


cdef inline double draw_between(const Law* law, Rng* rng, double low, double high) noexcept nogil:
    if law.kind == BLEND:
        law = &law.parts[choose_between(law, rng, low, high)]
    if law.kind == GAMMA:
        return gamma_between(law, rng, low, high)
    cdef double x = law.scale
    if law.kind == HAZARD:
        x = exponential_between(rng, hazard_at(&law.hazard, low), hazard_at(&law.hazard, high))
        return min(max(hazard_quantile(&law.hazard, x), low * (1 + 4e-16)), high)
    if law.count:
        x = law.values[choose_between(law, rng, low, high)]
    if law.kind == EXPONENTIAL or law.kind == HYPEREXPONENTIAL:
        return x * exponential_between(rng, low / x, high / x)
    return x


cdef inline double branch_mass(
    const Law* law, double value, double low, double high
) noexcept nogil:
    if law.kind == DISCRETE or law.kind == CONSTANT:
        return low < value <= high
    return -exp(-low / value) * expm1((low - high) / value)


cdef inline double part_mass(const Law* law, double low, double high) noexcept nogil:
    """Return P(low < X <= high) for a part of a blend."""
    cdef int i
    cdef double x, mass = 0, total = 0
    if law.kind == HAZARD:
        return exp(-hazard_at(&law.hazard, low)) - exp(-hazard_at(&law.hazard, high))
    if law.kind == GAMMA:  # by Simpson's rule
        for i in range(257):
            x = (low + (high - low) * i / 256) / law.scale
            mass += (1 if i == 0 or i == 256 else 2 + 2 * (i & 1)) * exp(
                (law.shape - 1) * log(x) - x - lgamma(law.shape)
            )
        return mass * (high - low) / law.scale / 768
    if law.count == 0:
        return branch_mass(law, law.scale, low, high)
    for i in range(law.count):
        total += law.weights[i]
        mass += law.weights[i] * branch_mass(law, law.values[i], low, high)
    return mass / total


cdef inline int choose_between(const Law* law, Rng* rng, double low, double high) noexcept nogil:
    """Pick a value, branch or part by its share of the range, in one pass."""
    cdef double mass, total = 0
    cdef int i, chosen = 0
    for i in range(law.count):
        if law.kind == BLEND:
            mass = law.weights[i] * part_mass(&law.parts[i], low, high)
        else:
            mass = law.weights[i] * branch_mass(law, law.values[i], low, high)
        total += mass
        if mass > 0 and uniform(rng) * total < mass:
            chosen = i
    return chosen


cdef inline double gamma_between(const Law* law, Rng* rng, double low, double high) noexcept nogil:
    cdef double power = law.shape - 1
    cdef double x, peak = min(max(power * law.scale, low), high)
    while True:
        x = high - uniform(rng) * (high - low)
        if exponential(rng) >= (x - peak) / law.scale - power * log(x / peak):
            return x


cdef inline double normal(Rng* rng) noexcept nogil:
    """Draw by rejection from the exponential, with a random sign."""
    cdef double x
    while True:
        x = exponential(rng)
        if 2 * exponential(rng) > (x - 1) * (x - 1):
            return x * (1 - <int>(next_bits(rng) & 2))


cdef inline double gamma(Rng* rng, double shape) noexcept nogil:
    """Draw with scale 1 (Marsaglia and Tsang, 2000)."""
    cdef double x, v, u, factor = 1
    if shape < 1:
        factor = exp(-exponential(rng) / shape)
        shape += 1
    cdef double d = shape - 1.0 / 3
    cdef double c = 1 / sqrt(9 * d)
    while True:
        x = normal(rng)
        v = 1 + c * x
        if v > 0:
            v = v * v * v
            u = 1 - uniform(rng)
            x *= x
            if u < 1 - 0.0331 * x * x or log(u) < 0.5 * x + d * (1 - v + log(v)):
                return factor * d * v
