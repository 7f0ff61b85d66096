"""Builds alias tables and laws."""

from slaq._kernel.base.alias cimport Alias, Column
from slaq._kernel.base.hazards cimport LOGNORMAL, PARETO, UNIFORM, WEIBULL, Family
from slaq._kernel.base.laws cimport (
    BLEND, CONSTANT, DISCRETE, EXPONENTIAL, GAMMA, HAZARD, HYPEREXPONENTIAL, Law, LawKind,
)
from slaq._kernel.base.random cimport exponential, uniform
from slaq._kernel.base.slow_draws cimport draw_between, draw_slowly

cdef dict LAW_KINDS = {
    "exponential": <int>EXPONENTIAL, "constant": <int>CONSTANT, "discrete": <int>DISCRETE,
    "hyperexponential": <int>HYPEREXPONENTIAL, "gamma": <int>GAMMA, "blend": <int>BLEND,
}
cdef dict FAMILIES = {
    "uniform": <int>UNIFORM, "lognormal": <int>LOGNORMAL, "weibull": <int>WEIBULL,
    "pareto": <int>PARETO,
}


cdef int alias_build(Alias* alias, list arena, const double* weights, int n) except -1:
    """Draw i in proportion to weights[i]; if all are 0, draw 0."""
    cdef Column* columns = <Column*>allot(arena, (n + 1) * sizeof(Column))
    cdef int i, count = 0
    cdef double total = 0
    for i in range(n):
        if weights[i] > 0:
            columns[count].cut = weights[i]
            columns[count].label[0] = columns[count].label[1] = i
            total += weights[i]
            count += 1

    # Short columns stack up from the left of `order`, and tall ones from the right.
    cdef int* order = <int*>allot(arena, count * sizeof(int))
    cdef int shorts = 0, tall = count
    for i in range(count):
        columns[i].cut *= count / total
        if columns[i].cut < 1:
            order[shorts] = i
            shorts += 1
        else:
            tall -= 1
            order[tall] = i
    cdef Column* donor
    while shorts > 0 and tall < count:
        shorts -= 1
        donor = &columns[order[tall]]
        columns[order[shorts]].label[1] = donor.label[0]
        donor.cut -= 1 - columns[order[shorts]].cut
        if donor.cut < 1:
            order[shorts] = order[tall]
            shorts += 1
            tall += 1
    alias.columns = columns
    alias.count = max(count, 1)
    return 0


cdef int part_build(Law* law, list arena, sampler) except -1:
    law.scale, law.shape = sampler.scale, sampler.shape
    if sampler.kind in LAW_KINDS:
        law.kind = <LawKind><int>LAW_KINDS[sampler.kind]
    else:
        law.kind = HAZARD
        law.hazard.family = <Family><int>FAMILIES[sampler.kind]
        law.hazard.scale, law.hazard.shape, law.hazard.cap = law.scale, law.shape, sampler.cap
        law.theta, law.cut = sampler.theta, sampler.cut
    law.count = len(sampler.weights)
    law.draw_slowly, law.draw_between = draw_slowly, draw_between
    if law.count:
        law.values = borrow(arena, sampler.values) if len(sampler.values) else NULL
        law.weights = borrow(arena, sampler.weights)
        alias_build(&law.alias, arena, law.weights, law.count)
    return 0


cdef int law_build(Law* law, list arena, sampler) except -1:
    """Fill in a zeroed law."""
    cdef int i
    part_build(law, arena, sampler)
    if law.kind == BLEND:
        law.parts = <Law*>allot(arena, law.count * sizeof(Law))
        for i in range(law.count):
            part_build(&law.parts[i], arena, sampler.parts[i])
    return 0
