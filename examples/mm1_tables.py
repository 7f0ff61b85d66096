"""Tables 2, 3 and 6 of Boyu Yang, "Quantile Estimation for Queueing Systems, Stage II" (2022).

Each row sets slaq's mean wait beside the published one and the exact one. A z is a difference
over its standard error, so values beyond about 3 are no accident of sampling.
"""

import argparse
import itertools
import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import slaq

# By class, in order of priority: the arrival rate and the mean service time.
FIFO = {"all": (1.5, 0.5)}
PRIORITY = {"high": (0.6, 0.5), "low": (0.2, 1.0)}

# The published mean and the ends of its 95% interval; Tables 2 and 6 are by n.
TABLE_2 = {
    1: (0.0, 0.0, 0.0),
    10: (0.854324, 0.844877, 0.863772),
    100: (1.483175, 1.466490, 1.499860),
    1000: (1.504443, 1.487524, 1.521363),
    10000: (1.509648, 1.492566, 1.526730),
}
TABLE_3 = (1.498611, 1.485029, 1.512194)
TABLE_6 = {
    "high": {
        2: (0.283049, 0.27063, 0.29546),
        10: (0.493606, 0.47668, 0.51053),
        100: (0.500234, 0.48332, 0.51714),
        1000: (0.501783, 0.48485, 0.51871),
        10000: (0.50695, 0.48967, 0.52424),
    },
    "low": {
        2: (0.409035, 0.38948, 0.42858),
        10: (0.978137, 0.94036, 1.01591),
        100: (1.020193, 0.98099, 1.05939),
        1000: (1.022466, 0.98400, 1.06092),
        10000: (1.029759, 0.99018, 1.06933),
    },
}


def exact_waits(classes, target, orders, start=()):
    """Return the mean wait of the target's n-th packet for each n, without simulation.

    The state is the class in service and the queue lengths, carried from one arrival of the target
    to the next. `start` names the classes of packets that arrive, in that order, at time 0.
    """
    names = list(classes)
    k = names.index(target)
    rates, means = np.array(list(classes.values())).T
    room = 120 if len(names) == 1 else 40  # the queues are this long with probability below 1e-10
    empty = (0,) * len(names)
    lengths = itertools.product(range(room + 1), repeat=len(names))
    states = [(None, empty), *itertools.product(range(len(names)), lengths)]
    index = {state: i for i, state in enumerate(states)}

    def arrive(state, c):
        busy, queues = state
        if busy is None:
            return c, queues
        return busy, tuple(min(q + (i == c), room) for i, q in enumerate(queues))

    def depart(state):
        c = next((i for i, q in enumerate(state[1]) if q), None)
        return c, tuple(q - (i == c) for i, q in enumerate(state[1]))

    def move(step, rate=1.0):
        where = [index[step(state)] for state in states], range(len(states))
        return sparse.csc_array((np.ones(len(states)) * rate, where), shape=(len(states),) * 2)

    service = np.array([0 if busy is None else 1 / means[busy] for busy, _ in states])
    arrivals = [move(lambda state, c=c: arrive(state, c)) for c in range(len(names))]
    others = sum(
        (rates[c] * arrivals[c] for c in range(len(names)) if c != k), move(depart, service)
    )
    until_arrival = splu(sparse.csc_matrix(sparse.diags(rates.sum() + service) - others))
    # The work ahead of an arrival, stretched by the higher classes that come while it waits.
    ahead = [0 if b is None else means[b] + means[: k + 1] @ q[: k + 1] for b, q in states]
    wait = np.array(ahead) / (1 - rates[:k] @ means[:k])

    law, waits = np.eye(1, len(states))[0], []
    for name in start:
        if name == target:
            waits.append(law @ wait)
        law = arrivals[names.index(name)] @ law
    while len(waits) < max(orders):
        seen = rates[k] * until_arrival.solve(law)
        waits.append(seen @ wait)
        before, law = law, arrivals[k] @ seen
        if np.abs(law - before).sum() < 1e-13:  # the steady state
            break
    return [float(waits[min(n, len(waits)) - 1]) for n in orders]


def exact_after_opener(classes, target, orders):
    """Return the same if a packet of random class opens the run, as number 1 of every class."""
    total = sum(rate for rate, _ in classes.values())
    waits = np.zeros(len(orders))
    for opener, (rate, _) in classes.items():
        own = [n - (opener != target) for n in orders]
        waits += rate / total * np.array(exact_waits(classes, target, own, start=[opener]))
    return waits.tolist()


class Row(NamedTuple):
    table: int
    target: str
    n: int | None  # None in the steady state
    ours: slaq.Estimate
    paper: tuple[float, float, float]
    exact: float
    opener: float | None = None  # by `exact_after_opener`

    def scores(self):
        """Return the z of ours less paper, ours less exact, paper less exact and less opener."""
        ours, paper = self.ours.value, self.paper[0]
        our_error, paper_error = standard_error(*self.ours.ci), standard_error(*self.paper[1:])
        return (
            z(ours - paper, math.hypot(our_error, paper_error)),
            z(ours - self.exact, our_error),
            z(paper - self.exact, paper_error),
            None if self.opener is None else z(paper - self.opener, paper_error),
        )


def standard_error(low, high):
    return (high - low) / (2 * 1.96)


def z(difference, error):
    return difference / error if difference else 0.0


def node(classes, scheduler):
    traffic = [
        slaq.TrafficClass(name, arrivals=rate, size=slaq.Exponential(mean=mean))
        for name, (rate, mean) in classes.items()
    ]
    return slaq.Node(traffic, scheduler=scheduler)


def study(quick=False, seed=1, workers=None):
    """Return the rows, from as many runs as the paper made; a quick study stops at n = 100."""
    streams = iter(np.random.SeedSequence(seed).spawn(4))
    common = {"workers": workers, "metric": "wait", "max_time": 600}

    def transients(table, classes, scheduler, target, published, runs):
        orders = [n for n in published if n <= 100 or not quick]
        model = node(classes, scheduler)
        ours = slaq.transient(model, target, orders, cycles=runs, rng=next(streams), **common)
        exact = exact_waits(classes, target, orders)
        opener = exact_after_opener(classes, target, orders) if table == 6 else [None] * len(ours)
        for n, estimate, *values in zip(orders, ours, exact, opener, strict=True):
            yield Row(table, target, n, estimate, published[n], *values)

    rows = list(transients(2, FIFO, "fifo", "all", TABLE_2, 50_000))
    fifo = node(FIFO, "fifo")
    steady = slaq.mean(fifo, method="naive", cycles=1_000_000, rng=next(streams), **common)
    rows.append(Row(3, "all", None, steady, TABLE_3, slaq.mean(fifo, metric="wait").value))
    for target, published in TABLE_6.items():
        rows += transients(6, PRIORITY, "priority", target, published, 10_000)
    return rows


def show(rows):
    layout = "{:>5} {:>5} {:>6} {:>16} {:>16} {:>7} {:>8} {:>8} {:>8} {:>7} {:>8}".format
    names = "table class n slaq paper exact z(s-p) z(s-e) z(p-e) opener z(p-o)"
    print(layout(*names.split()))
    for row in rows:
        *scores, last = ("" if score is None else f"{score:+.1f}" for score in row.scores())
        ours, paper = (
            f"{value:.4f} +-{(high - low) / 2:.4f}"
            for value, low, high in ((row.ours.value, *row.ours.ci), row.paper)
        )
        opener = "" if row.opener is None else f"{row.opener:.4f}"
        cells = row.table, row.target, row.n or "steady", ours, paper, f"{row.exact:.4f}"
        print(layout(*cells, *scores, opener, last).rstrip())
        for warning in row.ours.warnings:
            print(f"      not converged: {warning}")
    print(
        "\n+-: half of the 95% interval. z(s-p): slaq less paper, in standard errors, and so on."
        "\nopener: the exact value if the run's first packet counts as number 1 of both classes."
    )


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="stop at n = 100")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--workers", type=int, help="threads; by default one for each core")
    rows = study(**vars(parser.parse_args(argv)))
    show(rows)
    return rows


if __name__ == "__main__":
    main()
