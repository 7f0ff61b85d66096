"""Lets the tests reach the kernel's parts. An extension of their own would cost more to build."""

from slaq._kernel.base.exponential cimport powers_build, quick_exp
from slaq._kernel.base.histogram cimport Bins, bin_of
from slaq._kernel.base.laws cimport Law, law_draw, law_draw_between
from slaq._kernel.base.random cimport Rng, next_bits, rng_seed
from slaq._kernel.port.calendar cimport DEPARTURE, Calendar, calendar_remove, schedule

import numpy as np


def _raw_stream(seed, int count):
    cdef Rng rng
    cdef list arena = []
    rng_seed(&rng, borrow_seeds(arena, seed))
    return [next_bits(&rng) for _ in range(count)]


def _draws(sampler, seed, int count, between=None):
    cdef Rng rng
    cdef list arena = []
    cdef Law* law = <Law*>allot(arena, sizeof(Law))
    rng_seed(&rng, borrow_seeds(arena, seed))
    law_build(law, arena, sampler)
    if between is None:
        return np.array([law_draw(law, &rng) for _ in range(count)])
    return np.array([law_draw_between(law, &rng, between[0], between[1]) for _ in range(count)])


def _calendar_order(times, cancelled):
    """Schedule events, remove those at some places in the heap, and return the rest in turn."""
    cdef Calendar calendar
    cdef list arena = [], order = []
    calendar_build(&calendar, arena, len(times))
    for index, time in enumerate(times):
        schedule(&calendar, time, DEPARTURE, index)
    for place in cancelled:
        calendar_remove(&calendar, place)
    while calendar.count:
        order.append(calendar.heap[0].index)
        calendar_remove(&calendar, 0)
    return order


def _bins_of(edges, delays):
    cdef Bins bins
    cdef list arena = []
    bins_build(&bins, arena, edges)
    return [bin_of(&bins, delay) for delay in delays]


def _quick_exp(double x):
    powers_build()
    return quick_exp(x)
