"""The tail of a delay, assembled from closed forms and inverted transforms."""

import math
from collections.abc import Mapping

from slaq.estimation.exact.bounded import ROUNDING, TINY, Bounded
from slaq.estimation.exact.erlang import sensitivity
from slaq.estimation.exact.interrupted import InterruptedTransform
from slaq.estimation.exact.inversion import Series, Sum
from slaq.estimation.exact.tiers import Streams, Tier
from slaq.estimation.exact.transforms import TailTransform
from slaq.estimation.exact.work import Component, Work, in_time
from slaq.model.distributions import Distribution
from slaq.model.node import Node
from slaq.simulation.clock import check_time

_TOLERANCE = 1e-8  # relative, of a tail; a smooth one gets there with few terms
_KINKED_TOLERANCE = 1e-6  # constant sizes put corners in the tail, where a series converges slowly
_CLEAR = 4  # times its error; a tail so far from what it is compared with needs no more terms
_MINOR = 4  # a series whose error is so many times below the mean of all is not worth refining
_SAME_DELAY = 4 * ROUNDING  # relative; what converting units and dividing by the speed can add
_MOST_SHIFTS = 8  # constant sizes that each get a shifted wait; more share one transform
_MOST_REFINEMENTS = 200  # for one delay; bounds the work, and the error bound holds anyway
_SURVIVAL_ERROR = 1e-9  # relative, of the size laws' own survival functions
_SHORTEST = 1e-100  # of a series's delay, in mean service times: its frequencies must not overflow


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
        x, start = delay - self.shift, self.transform.start
        self._series = None
        early = self.transform.early(x)
        if early <= ROUNDING * start:
            return Sum(start, 0.0, 0.0, 0.0)
        if any(x < _SHORTEST * part.mean for part in self.transform.above):
            return Sum(start, 0.0, 0.0, early)
        tilt, log_moment = self.transform.chernoff(x)
        ceiling = math.exp(log_moment - tilt * x)
        if ceiling < TINY:
            return Sum(0.0, 0.0, 0.0, TINY)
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
        self._erlang_error = sensitivity(node.servers) if node.servers > 1 else 0.0
        self._sojourn = sojourn
        # The packets that meet no other: (share of all, chance of that, size law or delay).
        self._smooth: list[tuple[float, float, Distribution]] = []
        self._atoms: list[tuple[float, float, float]] = []
        self._waiting: list[_Waiting] = []
        for rank in sorted({node.tiers[i] for i in mixture}):
            own = [(w, node.classes[i].size) for i, w in mixture.items() if node.tiers[i] == rank]
            check_time()
            tier = Tier.of(node, rank)
            (self._add_interrupted if tier.interrupted else self._add)(tier, own)
        kinked = any(part.transform.kinked for part in self._waiting)
        self._tolerance = _KINKED_TOLERANCE if kinked else _TOLERANCE

    def _add(self, tier: Tier, own: Streams) -> None:
        idle = 1 - tier.all_busy
        if self._sojourn:
            self._smooth += [(weight, idle, law) for weight, law in own if not law.atoms]
            service = in_time(own, self._speed)
            shifts = [(part.weight, part.mean) for part in service if math.isinf(part.shape)]
        else:
            service, shifts = [], [(math.fsum(weight for weight, _ in own), 0.0)]
        self._atoms += [(weight, idle, shift) for weight, shift in shifts]
        if 0 < len(shifts) <= _MOST_SHIFTS:
            wait = TailTransform(tier)
            built: list[Series] = []
            self._waiting += [_Waiting(w * tier.scale, shift, wait, built) for w, shift in shifts]
            service = [part for part in service if math.isfinite(part.shape)]
        if service:
            weight, law = _normalised(service)
            self._waiting.append(_Waiting(weight * tier.scale, 0.0, TailTransform(tier, law), []))

    def _add_interrupted(self, tier: Tier, own: Streams) -> None:
        service = in_time(own, self._speed)
        constant = [part for part in service if self._sojourn and math.isinf(part.shape)]
        if not self._sojourn:
            self._atoms.append((0.0, 0.0, 0.0))
        elif len(constant) > _MOST_SHIFTS:  # the transform counts these; the search needs the place
            self._atoms += [(0.0, 0.0, part.mean) for part in constant]
        else:
            service = [part for part in service if math.isfinite(part.shape)]
            for part in constant:
                wait = InterruptedTransform(tier, _normalised([part])[1], sojourn=False)
                self._atoms.append((part.weight, 1 - wait.start, part.mean))
                self._waiting.append(_Waiting(part.weight, part.mean, wait, []))
        if service:
            weight, law = _normalised(service)
            whole = InterruptedTransform(tier, law, self._sojourn)
            self._waiting.append(_Waiting(weight, 0.0, whole, []))

    @property
    def atoms(self) -> list[float]:
        """The delays at which the tail can jump, in order."""
        return sorted({delay for _, _, delay in self._atoms})

    def snap(self, delay: float) -> float:
        """The service time that a delay equals on paper, if dividing by the speed rounded it."""
        if self._speed == 1:
            return delay
        return next((atom for atom in self.atoms if abs(atom - delay) <= _SAME_DELAY * atom), delay)

    def beyond(self, eps: float) -> float:
        """A first guess at a delay whose tail is below eps."""
        return max(part.shift + part.transform.beyond(eps) for part in self._waiting)

    def __call__(self, delay: float, versus: float | None = None) -> Bounded:
        """The tail at a delay. With `versus`, only as well as it takes to compare the two."""
        if delay < 0:
            return Bounded(1.0, 1.0, 1.0)
        if delay == math.inf:
            return Bounded(0.0, 0.0, 0.0)
        size = delay * self._speed
        stepped = [(weight, idle) for weight, idle, atom in self._atoms if atom > delay]
        smooth = [(weight * float(law.survival(size)), idle) for weight, idle, law in self._smooth]
        unhindered = math.fsum(weight * idle for weight, idle in stepped + smooth)
        # Rounding the load moves mass between the packets that wait and those that do not.
        slack = (4 * ROUNDING + self._erlang_error) * math.fsum(
            weight for weight, _ in stepped + smooth
        )
        slack += _SURVIVAL_ERROR * math.fsum(weight * idle for weight, idle in smooth) + TINY
        best = Bounded(0.0, 0.0, math.inf)
        for _ in range(_MOST_REFINEMENTS):
            sums = [(part, part.at(delay)) for part in self._waiting]
            value = unhindered + math.fsum(part.weight * one.value for part, one in sums)
            error = math.fsum(part.weight * one.error for part, one in sums)
            error += slack + (4 * ROUNDING + self._erlang_error) * abs(value)
            if 2 * error < best.high - best.low:
                best = Bounded(value, value - error, value + error)
            if error <= self._tolerance * value:
                break
            if versus is not None and abs(value - versus) > _CLEAR * error:
                break
            sums.sort(key=lambda pair: -pair[0].weight * pair[1].error)
            worthwhile = (
                pair for pair in sums if pair[0].weight * pair[1].error * len(sums) * _MINOR > error
            )
            if not any(part.refine(one) for part, one in worthwhile):
                break
        return Bounded(*(min(max(number, 0.0), 1.0) for number in best))


def _normalised(parts: list[Component]) -> tuple[float, Work]:
    """The total weight of some components, and their law."""
    weight = math.fsum(part.weight for part in parts)
    return weight, Work(part._replace(weight=part.weight / weight) for part in parts)
