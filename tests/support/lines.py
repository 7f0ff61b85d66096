"""Lines of FIFO nodes whose sojourn is a sum of independent exponentials (Reich; Walrand)."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import expm
from scipy.optimize import brentq

import slaq

SIZE = slaq.Exponential(mean=1)


class Line(NamedTuple):
    """`through` passes every node. With cross traffic, half of each load joins and leaves there."""

    hops: int
    equal: bool  # or else the middle node is the bottleneck
    cross: bool
    load: float = 0.5

    def __str__(self):
        kind = "equal loads" if self.equal else "one bottleneck"
        return f"{self.hops} hops, {kind}" + ", cross traffic" * self.cross

    @property
    def speeds(self):
        return [1.0 if self.equal or i == self.hops // 2 else 1.4 for i in range(self.hops)]

    @property
    def network(self):
        names = [f"n{i + 1}" for i in range(self.hops)]
        rate = self.load / (1 + self.cross)
        classes = [slaq.TrafficClass("through", arrivals=rate, size=SIZE, route=names)]
        for name in names * self.cross:
            classes.append(slaq.TrafficClass(f"at {name}", arrivals=rate, size=SIZE, route=[name]))
        nodes = [slaq.Hop(*pair[:1], rate=pair[1]) for pair in zip(names, self.speeds, strict=True)]
        return slaq.Network(nodes, classes, redraw_sizes=True)

    @property
    def decays(self):
        return np.array(self.speeds) - self.load

    def tail(self, delay):
        generator = np.diag(-self.decays) + np.diag(self.decays[:-1], 1)
        least = self.decays.min()  # taken out, to keep relative accuracy
        shifted = expm((generator + least * np.eye(self.hops)) * delay)
        return float(shifted[0].sum() * np.exp(-least * delay))

    def quantile(self, eps):
        return brentq(lambda x: np.log(self.tail(x) / eps), 0, 200 / self.decays.min(), xtol=1e-12)


LINES = [Line(n, equal, cross) for n in (2, 3, 5) for equal in (True, False) for cross in (0, 1)]
