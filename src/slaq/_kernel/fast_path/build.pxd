"""Fills in a sampler, by name, from the named tuples and records of `fast_path/kernel_spec.py`."""

from slaq._core cimport (
    alias_build, allot, borrow, borrow_records, marked, path_build, traffic_build,
)
from slaq._kernel.base.ring cimport ring_free
from slaq._kernel.fast_path.branches cimport Launch, Sampler
from slaq._kernel.fast_path.events cimport read_size
from slaq._kernel.fast_path.likelihood cimport Mixture, Terms
from slaq._kernel.fast_path.multi_jump cimport MultiJump
from slaq._kernel.fast_path.state_dependent cimport RegimeTable
from slaq._kernel.fast_path.weighted_path cimport Regime, Shared, WeightedPath
from slaq._kernel.port.queues cimport Reader
from slaq._kernel.port.state cimport path_free
from slaq._kernel.port.traffic cimport Traffic


cdef inline int sampler_build(Sampler* run, list arena, model, Traffic* truth, spec) except -1:
    """Fill in a zeroed sampler, whose random stream, tally and watch are set."""
    weighted_path_build(run, &run.nominal, arena, model, truth)
    weighted_path_build(run, &run.branch, arena, model, truth)
    weighted_path_build(run, &run.fork, arena, model, truth)
    shared_build(&run.shared, arena, model, spec)
    regimes_build(run, arena, spec)
    launches_build(run, arena, spec)
    run.arrival_threshold = spec.thresholds.arrivals
    run.arrival_growth = spec.thresholds.arrivals_growth
    run.waiting_threshold = spec.thresholds.waiting
    run.fork_chance = spec.fork_chance
    return 0


cdef inline void sampler_free(Sampler* run) noexcept nogil:
    weighted_path_free(&run.nominal)
    weighted_path_free(&run.branch)
    weighted_path_free(&run.fork)
    ring_free(&run.shared.elite.draws)


cdef inline int weighted_path_build(
    Sampler* run, WeightedPath* weighted, list arena, model, Traffic* truth
) except -1:
    path_build(&weighted.path, arena, model, truth, run.rng)
    weighted.path.port.reader = Reader(read=read_size, context=weighted)
    weighted.shared = &run.shared
    weighted.work = <double*>allot(arena, truth.class_count * sizeof(double))
    return 0


cdef inline void weighted_path_free(WeightedPath* weighted) noexcept nogil:
    path_free(&weighted.path)
    ring_free(&weighted.unsettled)


cdef inline int shared_build(Shared* shared, list arena, model, spec) except -1:
    cdef int i
    if spec.regime_table is not None:
        regime_table_build(&shared.regime_table, arena, spec.regime_table)
    shared.multi_jump_count = len(spec.multi_jumps)
    for i, kind in enumerate(spec.multi_jumps):
        multi_jump_build(&shared.multi_jumps[i], arena, kind)
    shared.own_size_counts = spec.own_size_counts
    shared.at_departure = model.port.preemptive
    if spec.elite_worth is not None:
        shared.elite.worth = borrow(arena, spec.elite_worth)
    return 0


cdef inline int regime_table_build(RegimeTable* table, list arena, spec) except -1:
    table.regimes = borrow(arena, spec.regimes)
    table.rows, table.columns = spec.regimes.shape
    table.row_scale, table.column_scale = spec.row_scale, spec.column_scale
    table.margin, table.deadline, table.own_time = spec.margin, spec.deadline, spec.own_time
    return 0


cdef inline int multi_jump_build(MultiJump* kind, list arena, spec) except -1:
    kind.jumps, kind.chance, kind.launches = spec.jumps, spec.chance, spec.launches
    kind.ratios = borrow(arena, spec.ratios)
    alias_build(&kind.shares, arena, borrow(arena, spec.shares), spec.shares.size)
    return 0


cdef inline int regimes_build(Sampler* run, list arena, spec) except -1:
    cdef int i, j, classes = spec.terms.shape[1]
    run.traffic_count = len(spec.traffics)
    run.traffics = <Traffic*>allot(arena, run.traffic_count * sizeof(Traffic))
    for i, traffic in enumerate(spec.traffics):
        traffic_build(&run.traffics[i], arena, traffic)
    cdef Terms* terms = <Terms*>borrow_records(
        arena, spec.terms, sizeof(Terms), (<Terms*>marked())[0]
    )
    cdef Regime* regimes = <Regime*>allot(arena, len(spec.choices) * sizeof(Regime))
    for i, choices in enumerate(spec.choices):
        mixture_build(&regimes[i].mixture, arena, spec, terms + i * classes)
        for j, choice in enumerate(choices):
            regimes[i].laws[j][0] = &run.traffics[<int>choice.draining]
            regimes[i].laws[j][1] = &run.traffics[<int>choice.arriving]
    run.shared.regimes = regimes
    run.shared.head_only = <int*>allot(arena, classes * sizeof(int))
    for i in range(classes):
        if terms[i].head_only:
            run.shared.head_only[run.shared.head_only_count] = i
            run.shared.head_only_count += 1
    return 0


cdef inline int mixture_build(Mixture* mixture, list arena, spec, const Terms* terms) except -1:
    cdef int j, cls, classes = spec.terms.shape[1]
    mixture.count = spec.components
    mixture.terms = terms
    for j in range(mixture.count):
        mixture.excess[j] = mixture.stop_rate[j] = spec.stop_rates[j]
        for cls in range(classes):
            mixture.excess[j] += terms[cls].excess[j]
            mixture.excess_overtaking[j] += terms[cls].excess[j] * terms[cls].overtaking
    mixture.strata = spec.jump_launches.shape[1]
    mixture.bounds = borrow(arena, spec.bounds)
    mixture.jump_launches = borrow(arena, spec.jump_launches)
    return 0


cdef inline int launches_build(Sampler* run, list arena, spec) except -1:
    run.launch_kinds = len(spec.launches)
    run.launches = <Launch*>borrow_records(
        arena, spec.launches, sizeof(Launch), (<Launch*>marked())[0]
    )
    run.launch_rate = spec.launch_rates.sum()
    alias_build(&run.kinds, arena, borrow(arena, spec.launch_rates), run.launch_kinds)
    return 0
