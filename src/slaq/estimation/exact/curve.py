"""The tail of a delay, assembled from closed forms and inverted transforms."""

import math
import sys
from collections.abc import Mapping

from slaq.estimation.exact.bounded import ROUNDING, Bounded
from slaq.estimation.exact.inversion import Series, Sum
from slaq.estimation.exact.tiers import Streams, Tier
from slaq.estimation.exact.transforms import TailTransform
from slaq.estimation.exact.work import Work, in_time
from slaq.model.node import Node

_TOLERANCE = 1e-8  # relative, of a tail
_KINKED_TOLERANCE = 1e-6
_MOST_SHIFTS = 8  # constant sizes that each get a shifted wait; more share one transform
_MOST_REFINEMENTS = 200
_SURVIVAL_ERROR = 1e-9  # relative, of the size laws' own survival functions
_TINY = sys.float_info.min  # covers whatever underflows


class _Waiting:
    """A share of the packets, whose delay is `shift` plus that of the transform if they wait."""

    def __init__(
        self, weight: float, shift: float, transform: TailTransform, built: list[Series]
    ) -> None:
        self.weight = weight
        self.shift = shift
        self.transform = transform
        self._built = built  # shared by all shifts of one transform
        self._series: Series | None = None

    def at(self, delay: float) -> Sum:
        """The unweighted tail, from the best series so far."""
        x, busy = delay - self.shift, self.transform.tier.busy
        self._series = None
        if x * self.transform.steepest <= ROUNDING * busy:
            return Sum(busy, 0.0, 0.0, 0.0)
        tilt, log_moment = self.transform.chernoff(x)
        ceiling = math.exp(log_moment - tilt * x)
        if ceiling < _TINY:
            return Sum(0.0, 0.0, 0.0, _TINY)
        self._series = next((series for series in self._built if series.serves(x)), None)
        if self._series is None:
            self._series = Series(self.transform, x)
            self._built.append(self._series)
        result = self._series(x)
        # The subtraction that gave x was rounded, and so was the shift.
        slip = ROUNDING * self.shift * tilt * abs(result.value)
        return result._replace(fixed=min(result.fixed + slip, ceiling + abs(result.value)))

    def refine(self, last: Sum) -> bool:
        """Improve the series behind the last call of `at`; False if that cannot be done."""
        return self._series is not None and self._series.refine(last)


class Curve:
    """P(delay > x) for a mixture of classes, given as {class index: share of the packets}."""

    def __init__(self, node: Node, mixture: Mapping[int, float], sojourn: bool) -> None:
        self._speed = node.speed
        self._idle = 1 - min(1.0, math.fsum(node.loads))
        self._sojourn = sojourn
        self._smooth: Streams = []
        self._atoms: list[tuple[float, float]] = []  # (share, service time)
        self._waiting: list[_Waiting] = []
        for rank in sorted({node.tiers[i] for i in mixture}):
            own = [(w, node.classes[i].size) for i, w in mixture.items() if node.tiers[i] == rank]
            self._add(Tier.of(node, rank), own)
        kinked = any(part.transform.kinked for part in self._waiting)
        self._tolerance = _KINKED_TOLERANCE if kinked else _TOLERANCE

    def _add(self, tier: Tier, own: Streams) -> None:
        if self._sojourn:
            self._smooth += [(weight, law) for weight, law in own if not law.atoms]
            service = in_time(own, tier.speed)
            shifts = [(part.weight, part.mean) for part in service if math.isinf(part.shape)]
        else:
            service, shifts = [], [(math.fsum(weight for weight, _ in own), 0.0)]
        self._atoms += shifts
        if 0 < len(shifts) <= _MOST_SHIFTS:
            wait = TailTransform(tier)
            built: list[Series] = []
            self._waiting += [_Waiting(weight, shift, wait, built) for weight, shift in shifts]
            service = [part for part in service if math.isfinite(part.shape)]
        if service:
            weight = math.fsum(part.weight for part in service)
            law = Work(part._replace(weight=part.weight / weight) for part in service)
            self._waiting.append(_Waiting(weight, 0.0, TailTransform(tier, law), []))

    @property
    def atoms(self) -> list[float]:
        """The delays at which the tail can jump, in order."""
        return sorted({delay for _, delay in self._atoms})

    def snap(self, delay: float) -> float:
        """The service time that a delay equals on paper, if dividing by the speed rounded it."""
        if self._speed == 1:
            return delay
        return next(
            (atom for atom in self.atoms if abs(atom - delay) <= 4 * ROUNDING * atom), delay
        )

    def beyond(self, eps: float) -> float:
        """A first guess at a delay whose tail is below eps."""
        return max(part.shift + part.transform.beyond(eps) for part in self._waiting)

    def __call__(self, delay: float, versus: float | None = None) -> Bounded:
        """The tail at a delay. With `versus`, only as well as it takes to compare the two."""
        if delay < 0:
            return Bounded(1.0, 1.0, 1.0)
        if delay == math.inf:
            return Bounded(0.0, 0.0, 0.0)
        stepped = math.fsum(weight for weight, atom in self._atoms if atom > delay)
        smooth = math.fsum(w * float(law.survival(delay * self._speed)) for w, law in self._smooth)
        unhindered = self._idle * (stepped + smooth)
        # Rounding the load moves mass between the packets that wait and those that do not.
        slack = 4 * ROUNDING * (stepped + smooth) + _SURVIVAL_ERROR * self._idle * smooth + _TINY
        best = Bounded(0.0, 0.0, math.inf)
        for _ in range(_MOST_REFINEMENTS):
            sums = [(part, part.at(delay)) for part in self._waiting]
            value = unhindered + math.fsum(part.weight * one.value for part, one in sums)
            error = math.fsum(part.weight * one.error for part, one in sums)
            error += slack + 4 * ROUNDING * abs(value)
            if 2 * error < best.high - best.low:
                best = Bounded(value, value - error, value + error)
            if error <= self._tolerance * value:
                break
            if versus is not None and abs(value - versus) > 4 * error:
                break
            sums.sort(key=lambda pair: -pair[0].weight * pair[1].error)
            worthwhile = (
                pair for pair in sums if pair[0].weight * pair[1].error * len(sums) * 4 > error
            )
            if not any(part.refine(one) for part, one in worthwhile):
                break
        return Bounded(*(min(max(number, 0.0), 1.0) for number in best))
