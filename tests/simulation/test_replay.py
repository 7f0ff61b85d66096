"""Replay under FIFO and priority, what holds under every scheduler, and bad traces."""

import ciw
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import slaq
from reference.schedulers import Fifo, departures, lindley_waits
from reference.traces import burst, make_node, random_classes, smooth_trace, tied_trace
from slaq.model import schedulers

SCHEDULERS = [
    *(name for name, x in schedulers.SCHEDULERS.items() if not x.preemptive),
    "drr-overdraw",
]


def any_node(scheduler, rng, count=5, tiers=3):
    """Return a random node that uses every option its scheduler has, and its class names."""
    weights, priorities, _ = random_classes(rng, count, tiers)
    options = {}
    if scheduler != "fifo":
        options["priorities"] = priorities
    if scheduler not in ("fifo", "priority"):
        options["weights"] = weights
    if scheduler.startswith("drr"):
        options.update(quantum=0.75, overdraw=scheduler == "drr-overdraw")
    return make_node(scheduler.removesuffix("-overdraw"), weights, **options), list(weights)


def ciw_departures(order, times, sizes, names, servers=1, preemption=False):
    positions = {name: np.flatnonzero(np.array(names) == name) for name in order}
    never = times[-1] + sizes.sum() + 1  # Sequential would otherwise start over
    network = ciw.create_network(
        arrival_distributions={
            name: [ciw.dists.Sequential([*np.diff(times[own], prepend=0).tolist(), float(never)])]
            for name, own in positions.items()
        },
        service_distributions={
            name: [ciw.dists.Sequential(sizes[own].tolist())] for name, own in positions.items()
        },
        priority_classes=({name: rank for rank, name in enumerate(order)}, [preemption]),
        number_of_servers=[servers],
    )
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(never)
    records = sorted(simulation.get_all_records(["service"]), key=lambda record: record.id_number)
    assert [record.customer_class for record in records] == names
    return [record.exit_date for record in records]


@pytest.mark.parametrize("servers", [1, 3])
@pytest.mark.parametrize(
    ("scheduler", "preemption"), [("priority", False), ("preemptive", "resume")]
)
def test_priority_matches_ciw(scheduler, preemption, servers):
    names = ["high", "middle", "low"]
    trace = smooth_trace(np.random.default_rng(1), names, 3000, 0.9 * servers)
    result = slaq.replay(make_node(scheduler, names, servers=servers), *trace)
    assert_allclose(result, ciw_departures(names, *trace, servers, preemption), rtol=1e-12)


def test_fifo_matches_lindley():
    trace = smooth_trace(np.random.default_rng(2), "abc", 5000, load=0.95)
    waits = slaq.replay(make_node("fifo", "abc"), *trace) - trace.times - trace.sizes
    assert_allclose(waits, lindley_waits(trace.times, trace.sizes), rtol=0, atol=1e-9)


@pytest.mark.parametrize("scheduler", SCHEDULERS)
@pytest.mark.parametrize(("gap", "size"), [(1.0, 0.5), (0.1, 0.0999), (1.3e-6, 1.2e-6)])
def test_dd1_below_capacity_never_waits(scheduler, gap, size):
    rng = np.random.default_rng(3)
    node, names = any_node(scheduler, rng)
    times = gap * np.arange(10_000)
    result = slaq.replay(node, times, np.full(times.size, size), rng.choice(names, times.size))
    assert_array_equal(result - (times + size), 0.0)


def test_rate_turns_sizes_into_service_times():
    result = slaq.replay(make_node("fifo", "a", rate=4.0), [0, 1, 9], [8, 2, 1], ["a"] * 3)
    assert_array_equal(result, [2, 2.5, 9.25])


def test_service_is_not_interrupted():
    result = slaq.replay(make_node("priority", "ab"), [0, 1], [5, 1], ["b", "a"])
    assert_array_equal(result, [5, 6])


def test_idle_server_sees_every_arrival_of_an_instant():
    result = slaq.replay(make_node("priority", "ab"), [3, 3], [5, 1], ["b", "a"])
    assert_array_equal(result, [9, 4])


def test_arrivals_at_a_departure_compete_for_the_server():
    result = slaq.replay(make_node("priority", "ab"), [0, 1, 2, 2], [2, 1, 1, 1], list("bbba"))
    assert_array_equal(result, [2, 4, 5, 3])


@pytest.mark.parametrize(
    ("scheduler", "priorities"), [("fifo", None), ("priority", dict.fromkeys("abc", 1))]
)
def test_ties_keep_input_order(scheduler, priorities):
    node = make_node(scheduler, "abc", priorities=priorities)
    assert_array_equal(slaq.replay(node, [0] * 6, [1] * 6, list("cabcba")), [1, 2, 3, 4, 5, 6])


def test_equal_tiers_share_one_fifo_order():
    trace = tied_trace(np.random.default_rng(4), "abc", 1000)
    node = make_node("priority", "abc", priorities=dict.fromkeys("abc", 2))
    waits = slaq.replay(node, *trace) - trace.times - trace.sizes
    assert_array_equal(waits, lindley_waits(trace.times, trace.sizes))


def test_classes_without_a_priority_come_last_in_listed_order():
    node = make_node("priority", "abcd", priorities={"b": 70, "d": 5})
    assert_array_equal(slaq.replay(node, *burst(c=[1], a=[1], b=[1], d=[1])), [4, 3, 2, 1])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("count", "tiers"), [(6, 3), (64, 5), (256, 100)])
def test_shared_tiers_match_the_model(count, tiers, seed):
    rng = np.random.default_rng(seed)
    _, priorities, members = random_classes(rng, count, tiers)
    trace = tied_trace(rng, priorities, 800, load=1.1)
    result = slaq.replay(make_node("priority", priorities, priorities=priorities), *trace)
    assert_array_equal(result, departures([(names, Fifo()) for names in members], *trace))


@pytest.mark.parametrize("count", [64, 65, 256])
def test_each_of_many_classes_has_its_own_tier(count):
    names = [f"c{i}" for i in range(count)]
    trace = tied_trace(np.random.default_rng(count), names, 1500, load=1.5)
    result = slaq.replay(make_node("priority", names), *trace)
    assert_array_equal(result, departures([([name], Fifo()) for name in names], *trace))


@pytest.mark.parametrize("scheduler", SCHEDULERS)
@pytest.mark.parametrize("make_trace", [smooth_trace, tied_trace])
@pytest.mark.parametrize(("count", "load"), [(2, 0.5), (8, 0.95), (256, 1.0), (5, 20.0)])
class TestEveryScheduler:
    @pytest.fixture
    def run(self, scheduler, make_trace, count, load):
        rng = np.random.default_rng(count)
        node, names = any_node(scheduler, rng, count)
        trace = make_trace(rng, names, 5000, load)
        return trace, slaq.replay(node, *trace)

    def test_work_is_conserved(self, run):
        trace, result = run
        order = np.argsort(result)
        ends, starts = result[order], (result - trace.sizes)[order]
        # Each service starts once the server is free and any unserved packet is there.
        earliest_unserved = np.minimum.accumulate(trace.times[order][::-1])[::-1]
        expected = np.maximum(earliest_unserved, np.append(0, ends[:-1]))
        assert_allclose(starts, expected, rtol=0, atol=1e-9, equal_nan=False)
        assert np.all(starts >= trace.times[order] - 1e-9)

    def test_each_class_is_first_in_first_out(self, run):
        trace, result = run
        names = np.array(trace.names)
        for name in np.unique(names):
            assert np.all(np.diff(result[names == name]) > 0)


def test_empty_trace_gives_an_empty_array():
    assert slaq.replay(make_node("fifo", "a"), [], [], []).shape == (0,)


def test_strided_read_only_arrays_are_accepted():
    table = np.array([[0.0, 2.0], [1.0, 3.0]])
    table.flags.writeable = False
    result = slaq.replay(make_node("fifo", "a"), table[:, 0], table[:, 1], np.array(["a", "a"]))
    assert_array_equal(result, [2, 5])


@pytest.mark.parametrize(
    ("times", "sizes", "names", "named"),
    [
        pytest.param([0, np.nan], [1, 1], ["a", "b"], "time", id="nan-time"),
        pytest.param([0, np.inf], [1, 1], ["a", "b"], "time", id="infinite-time"),
        pytest.param([2, 1], [1, 1], ["a", "b"], "time", id="backward-times"),
        pytest.param([0, 1], [1, np.nan], ["a", "b"], "size", id="nan-size"),
        pytest.param([0, 1], [1, np.inf], ["a", "b"], "size", id="infinite-size"),
        pytest.param([0, 1], [1, -1], ["a", "b"], "size", id="negative-size"),
        pytest.param([0, 1], [1, 1], ["a", "voice"], "voice", id="unknown-class"),
        pytest.param([0], [1, 1], ["a", "b"], "time", id="too-few-times"),
        pytest.param([0, 1], [1], ["a", "b"], "size", id="too-few-sizes"),
        pytest.param([0, 1], [1, 1], ["a"], "class", id="too-few-classes"),
    ],
)
def test_bad_trace_is_refused(times, sizes, names, named):
    with pytest.raises(slaq.ModelError, match=named):
        slaq.replay(make_node("priority", "ab"), times, sizes, names)


def test_an_array_of_names_is_read_as_a_list_is():
    node, times, sizes = make_node("priority", "cab"), [0, 1, 2, 3], [9, 1, 1, 1]
    assert slaq.replay(node, times, sizes, np.array(list("abac"))).tolist() == [9, 12, 11, 10]
    for unknown in ("0", "aa", "z"):
        with pytest.raises(slaq.ModelError, match=f"'{unknown}'"):
            slaq.replay(node, times, sizes, np.array(["a", "b", unknown, "c"]))


def test_standard_takes_the_later_code_points_that_a_node_lacks():
    names = ["standard", "voice-admit"]
    classes = [slaq.TrafficClass(name, arrivals=0.1, size=1) for name in names]
    port = slaq.Node(classes, scheduler="priority")
    packets = ["standard", "voice-admit", "lower-effort"]
    assert slaq.replay(port, [0, 0.1, 0.2], [1, 1, 1], packets).tolist() == [1, 3, 2]
