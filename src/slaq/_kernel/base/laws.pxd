"""Draws from the laws that `model.distributions.Sampler` describes."""

from slaq._kernel.base.alias cimport Alias, alias_draw
from slaq._kernel.base.hazards cimport Hazard
from slaq._kernel.base.platform cimport rare
from slaq._kernel.base.random cimport Rng, exponential


cdef enum LawKind:
    EXPONENTIAL       # mean `scale`
    CONSTANT          # `scale`
    DISCRETE          # one of `values`, by `weights`
    HYPEREXPONENTIAL  # exponential, with a mean that is one of `values`
    GAMMA             # `shape` and `scale`
    BLEND             # one of the `parts`, by `weights`
    HAZARD            # if tilted, `values` bound strata of u, and `weights` are their envelopes'


cdef struct Law:
    LawKind kind
    int count  # of weights
    double scale, shape
    const double* values
    const double* weights
    Alias alias
    Hazard hazard
    double theta, cut  # a HAZARD law is tilted by exp(theta * min(x, cut))
    Law* parts
    # In `slow_draws`. As pointers they are not inlined, and only `_core` has to compile them.
    double (*draw_slowly)(const Law*, Rng*) noexcept nogil
    double (*draw_between)(const Law*, Rng*, double, double) noexcept nogil


cdef inline double law_draw(const Law* law, Rng* rng) noexcept nogil:
    if rare(law.kind >= GAMMA):
        return law.draw_slowly(law, rng)
    cdef double scale = law.scale
    if law.count:
        scale = law.values[alias_draw(&law.alias, rng)]
    if law.kind == EXPONENTIAL or law.kind == HYPEREXPONENTIAL:
        return scale * exponential(rng)
    return scale


cdef inline double law_draw_between(
    const Law* law, Rng* rng, double low, double high
) noexcept nogil:
    """Draw from an untilted law, given that low < X <= high: a narrow range, away from 0, that
    has some probability."""
    return law.draw_between(law, rng, low, high)
