"""Randomly drawn models, for the tests and the studies in benchmarks/."""

import numpy as np

import slaq


def random_size(rng, mean):
    kind = rng.integers(5)
    if kind == 0:
        return slaq.Constant(value=mean)
    if kind == 1:
        return slaq.Gamma(mean=mean, shape=float(np.exp(rng.uniform(np.log(0.5), np.log(8)))))
    if kind == 2:
        return slaq.Hyperexponential(mean=mean, std=mean * rng.uniform(1.2, 3))
    if kind == 3:
        values, weights = rng.uniform(0.05, 2, 3), rng.dirichlet(np.ones(3))
        return slaq.Discrete(values=values * mean / (values @ weights), weights=weights)
    return slaq.Exponential(mean=mean)


def random_traffic(rng, load, count, spread, thin):
    """Return rates and size laws; the class at `thin`, if any, has 0.1% of the packets."""
    means = spread ** rng.uniform(size=count)
    if rng.uniform() < 0.5:
        means[rng.permutation(count)[:2]] = 1, spread
    shares = rng.dirichlet(np.full(count, 2.0))
    if thin is not None:
        shares[thin] = 0
        shares *= 0.999 / shares.sum()
        shares[thin] = 0.001
    return shares * load / (shares @ means), [random_size(rng, mean) for mean in means]


def random_priority_model(rng, load):
    """Return a node of 2 to 8 classes, named by rank, and a target; a third of those are thin."""
    count = int(rng.integers(2, 9))
    target = int(rng.integers(count))
    thin = (None, target, int(rng.integers(count)))[rng.integers(3)]
    rates, sizes = random_traffic(rng, load, count, 100, thin)
    classes = [
        slaq.TrafficClass(str(i + 1), arrivals=rates[i], size=sizes[i]) for i in range(count)
    ]
    return slaq.Node(classes, scheduler="priority"), str(target + 1)


def random_shared_model(rng, load):
    """Return a DRR, WFQ or hybrid node of 2 to 6 classes, and a target."""
    count = int(rng.integers(2, 7))
    rates, sizes = random_traffic(rng, load, count, 20, None)
    priorities = [2] * count
    if count > 2 and rng.uniform() < 0.6:
        priorities[0] = 1
    if count > 3 and rng.uniform() < 0.4:
        priorities[-1] = 3
    classes = [
        slaq.TrafficClass(
            str(i + 1),
            arrivals=rates[i],
            size=sizes[i],
            priority=priorities[i],
            weight=int(rng.integers(1, 9)),
        )
        for i in range(count)
    ]
    node = slaq.Node(
        classes,
        scheduler=("drr", "wfq")[rng.integers(2)],
        quantum=max(size.mean for size in sizes) * 10 ** rng.uniform(-1.5, 0.5),
        overdraw=bool(rng.uniform() < 0.3),
    )
    return node, str(rng.choice([i + 1 for i in range(count) if priorities[i] == 2]))
