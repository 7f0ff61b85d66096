"""Draws from the laws that `model.distributions.Sampler` describes."""

from libc.math cimport exp, expm1, log, log1p

from slaq._kernel.alias cimport Alias, alias_build, alias_draw
from slaq._kernel.platform cimport borrow
from slaq._kernel.random cimport Rng, exponential, gamma, uniform


cdef enum LawKind:
    EXPONENTIAL       # mean `scale`
    CONSTANT          # `scale`
    DISCRETE          # one of `values`, which rise, by `weights`
    HYPEREXPONENTIAL  # exponential, with a mean that is one of `values`
    GAMMA             # `shape` and `scale`


cdef struct Law:
    LawKind kind
    double scale, shape
    const double* values
    const double* weights
    int count  # of values
    Alias alias


cdef inline int law_build(Law* law, list arena, sampler) except -1:
    kinds = ("exponential", "constant", "discrete", "hyperexponential", "gamma")
    law.kind = <LawKind><int>kinds.index(sampler.kind)
    law.scale = sampler.scale
    law.shape = sampler.shape
    law.count = len(sampler.values)
    law.values = law.weights = NULL
    law.alias = Alias(NULL, 0)
    if law.count:
        law.values = borrow(arena, sampler.values)
        law.weights = borrow(arena, sampler.weights)
        alias_build(&law.alias, arena, law.weights, law.count)
    return 0


cdef inline double law_draw(const Law* law, Rng* rng) noexcept nogil:
    cdef double scale = law.scale
    if law.count:
        scale = law.values[alias_draw(&law.alias, rng)]
    if law.kind == EXPONENTIAL or law.kind == HYPEREXPONENTIAL:
        return scale * exponential(rng)
    if law.kind == GAMMA:
        return scale * gamma(rng, law.shape)
    return scale


cdef inline double law_draw_between(
    const Law* law, Rng* rng, double low, double high
) noexcept nogil:
    """Draw given that low < X <= high, a finite range that has some probability."""
    if law.kind == GAMMA:
        return gamma_between(law, rng, low, high)
    cdef double scale = law.scale
    if law.count:
        scale = law.values[value_between(law, rng, low, high)]
    if law.kind == EXPONENTIAL or law.kind == HYPEREXPONENTIAL:
        return low - scale * log1p(uniform(rng) * expm1((low - high) / scale))
    return scale


cdef inline double mass_between(const Law* law, int i, double low, double high) noexcept nogil:
    cdef double value = law.values[i]
    if law.kind == DISCRETE:
        return law.weights[i] * (low < value <= high)
    return -law.weights[i] * exp(-low / value) * expm1((low - high) / value)


cdef inline int value_between(const Law* law, Rng* rng, double low, double high) noexcept nogil:
    """Pick a value or branch by its share of the range, in one pass."""
    cdef double mass, total = 0
    cdef int i, chosen = 0
    for i in range(law.count):
        mass = mass_between(law, i, low, high)
        total += mass
        if mass > 0 and uniform(rng) * total < mass:
            chosen = i
    return chosen


cdef inline double gamma_between(const Law* law, Rng* rng, double low, double high) noexcept nogil:
    """Draw by rejection; the caller keeps the range narrow, and away from 0."""
    cdef double power = law.shape - 1
    cdef double x, peak = min(max(power * law.scale, low), high)
    while True:
        x = high - uniform(rng) * (high - low)
        if exponential(rng) >= (x - peak) / law.scale - power * log(x / peak):
            return x
