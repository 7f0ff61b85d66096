"""The law of the input: where packets come from, and how large they are."""

from libc.math cimport INFINITY

from slaq._kernel.alias cimport Alias, alias_build
from slaq._kernel.laws cimport Law, law_build
from slaq._kernel.platform cimport allot, borrow


cdef enum SourceKind:
    POISSON    # source 0, and no other: all the Poisson classes, merged
    SATURATED  # stands in for an overloaded queue: a new packet replaces each one that leaves


cdef struct Source:
    SourceKind kind
    Alias classes


cdef struct Traffic:
    int class_count, source_count
    double mean_gap  # of source 0
    Source* sources
    int* source_of   # by class
    Law* sizes       # by class


cdef inline int traffic_build(Traffic* traffic, list arena, spec) except -1:
    cdef int i
    cdef Source* source
    traffic.class_count = len(spec.sizes)
    traffic.source_count = len(spec.sources)
    traffic.sources = <Source*>allot(arena, traffic.source_count * sizeof(Source))
    traffic.source_of = <int*>allot(arena, traffic.class_count * sizeof(int))
    traffic.sizes = <Law*>allot(arena, traffic.class_count * sizeof(Law))
    for i, sampler in enumerate(spec.sizes):
        law_build(&traffic.sizes[i], arena, sampler)
        traffic.source_of[i] = spec.source_of[i]
    for i, item in enumerate(spec.sources):
        source = &traffic.sources[i]
        source.kind = <SourceKind><int>("poisson", "saturated").index(item.kind)
        alias_build(&source.classes, arena, borrow(arena, item.rates), traffic.class_count)
    cdef double rate = spec.sources[0].rates.sum()
    traffic.mean_gap = 1 / rate if rate > 0 else INFINITY
    return 0
