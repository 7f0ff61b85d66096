"""The cases of the random study that are held against plain simulation, near 1e-4.

Pilot runs place the question and size the reference, which is an independent run. All are plain
and bounded by counts. A draw is skipped, and another made with the same traits, if

- the target is unstable or starved, or no buffer brings its loss near the level;
- the warm-up would take too much of the budget;
- a pilot foresees under LEAST_FORESEEN independent events at each of LEVELS;
- or the reference has under LEAST_SEEN of them, or a probability outside BAND.

No rule looks at the estimator under test.
"""

from __future__ import annotations

import itertools
import math
from functools import partial

import numpy as np
from study_case import Case, Question, Reference, Skip, Table, between, build, pick, short
from study_models import LAYOUTS, SCHEDULERS, STRESSES, Draft, Traits, draw
from study_qos_models import MECHANISMS

import slaq

BUDGET = 8e6  # packets times hops, for one reference
PILOT = 1 / 16  # of the budget
LEVELS = (1e-4, 2e-4, 4e-4)  # the first that the budget resolves is taken
BAND = (2e-5, 1e-3)
# Effective numbers of events: n of them give a relative standard error of about n ** -0.5.
WANTED, LEAST_FORESEEN, LEAST_SEEN = 100, 50, 35
MOST_ROOM = 1000
PATIENCE = 12  # draws with the same stress, since some traits rule each other out

Model = slaq.Node | slaq.Network


def make(number: int, has_qos: bool = False) -> Case:
    # Traits go by the number, in cycles of coprime lengths, so that skips cannot thin them out.
    layout = LAYOUTS[number // 12 % 3] if number % 4 == 3 else "port"
    statistic = ("quantile", "tail", "loss")[number % 3]
    skipped: list[str] = []
    for attempt in itertools.count():
        stress = STRESSES[(number + attempt // PATIENCE) % len(STRESSES)]
        traits = Traits(layout, SCHEDULERS[number % 5], stress, statistic == "loss")
        seed = [number, attempt]
        if has_qos:
            seed.append(4)
            traits = traits._replace(mechanisms=_mechanisms(number, np.random.default_rng(seed)))
        try:
            return _attempt(seed, traits, statistic)._replace(skipped=skipped)
        except slaq.UnstableError:
            skipped.append("unstable or starved")
        except Skip as reason:
            skipped.append(str(reason))
    raise AssertionError


def _mechanisms(number: int, rng: np.random.Generator) -> tuple[str, ...]:
    """Return the one that goes by the number, and some others."""
    first, share = MECHANISMS[number % len(MECHANISMS)], pick(rng, 0, 0.15, 0.4)
    return (first, *(name for name in MECHANISMS if name != first and rng.random() < share))


def longer(case: Case, factor: int) -> Case:
    """Return the case with an independent reference from a run `factor` times as long."""
    cycles = factor * case.reference.cycles
    return case._replace(reference=_reference(case.model, case.question, cycles, seed=factor))


def _attempt(seed: list[int], traits: Traits, statistic: str) -> Case:
    rng = np.random.default_rng([*seed, 1])
    metric, room = pick(rng, "wait", "sojourn"), between(rng, 5, 60)
    fresh = partial(_seed, rng)
    if statistic == "loss":
        draft, events = _fit_room(seed, traits, rng)
    else:
        draft = draw([*seed, 2], traits, room)
    model, target, budget = build(draft.scenario), draft.target, BUDGET / draft.hops
    cycles = budget / _cycle_length(draft.scenario, target, budget)
    keywords = {}
    if statistic != "loss" or rng.random() < 0.2:
        # A pilot at level / PILOT meets as many events as the whole budget does at the level.
        eps = [*LEVELS, *(level / PILOT for level in LEVELS)]
        pilot = Question("quantile", target, {"eps": eps, "metric": metric})
        found = dict(zip(eps, _plain(model, pilot, PILOT * cycles, fresh()), strict=True))
        level, events = _level([_events(found[x / PILOT]) for x in LEVELS])
        far, near = found[level].value, found[level / PILOT].value
        if not near < far < math.inf:
            raise Skip("too few events foreseen")
        # Just short of the quantile, which may be an atom that rounding puts on either side.
        delay = short(far - 0.03 * (far - near), 7)
        name = {"quantile": "eps", "tail": "delay", "loss": "deadline"}[statistic]
        keywords = {name: level if statistic == "quantile" else delay, "metric": metric}
    if "deadline" in keywords:
        cycles /= 2  # one run for the drops and one for the delays
    question = Question(statistic, target, keywords)
    reference = _reference(model, question, cycles * min(max(WANTED / events, 0.3), 1), fresh())
    if reference.events < LEAST_SEEN or not math.isfinite(reference.high):
        raise Skip("too few events seen")
    if not BAND[0] <= reference.probability <= BAND[1]:
        raise Skip("probability out of the band")
    asked = ["deadline"] if "deadline" in keywords else [metric] if keywords else []
    return Case(draft.scenario, question, reference, [statistic, *asked, *draft.labels], [])


def _fit_room(seed: list[int], traits: Traits, rng: np.random.Generator) -> tuple[Draft, float]:
    """Return a draft whose loss is near a level, and the events that the budget should meet."""
    room, packets = 1.0, 2e4
    rooms: list[float] = []
    losses: list[float] = []
    while not losses or losses[-1] > 3e-3:
        room = max(room + 1, 1.4 * room)
        if room > MOST_ROOM:
            raise Skip("no buffer gives the loss")
        draft = draw([*seed, 2], traits, room)
        run = slaq.simulate(build(draft.scenario), int(packets), rng=_seed(rng))[draft.target]
        if run.drops < 5:
            break
        rooms.append(room)
        losses.append(run.loss)
        packets = min(max(300 * packets / run.drops, 2e4), PILOT * BUDGET / draft.hops / 3)
    if len(rooms) < 2 or losses[-1] >= losses[-2]:
        raise Skip("no buffer gives the loss")
    slope = math.log(losses[-2] / losses[-1]) / (rooms[-1] - rooms[-2])

    def room_for(loss: float) -> float:
        return min(max(rooms[-1] + math.log(losses[-1] / loss) / slope, 1), MOST_ROOM)

    room = room_for(LEVELS[0] / PILOT / 2)
    draft = draw([*seed, 2], traits, room)
    model, budget = build(draft.scenario), BUDGET / draft.hops
    cycles = PILOT * budget / _cycle_length(draft.scenario, draft.target, budget)
    pilot = _plain(model, Question("loss", draft.target, {}), cycles, _seed(rng))
    if not 0 < pilot.value < min(losses[-2] / 2, 4e-3) or room <= rooms[-2]:
        raise Skip("no buffer gives the loss")
    per_loss = _events(pilot) / pilot.value / PILOT
    level, events = _level([per_loss * level for level in LEVELS])
    slope = math.log(losses[-2] / pilot.value) / (room - rooms[-2])
    rooms[-1], losses[-1] = room, pilot.value
    return draw([*seed, 2], traits, room_for(level)), events


def _level(foreseen: list[float]) -> tuple[float, float]:
    for level, events in zip(LEVELS, foreseen, strict=True):
        if events >= LEAST_FORESEEN:
            return level, events
    raise Skip("too few events foreseen")


def _cycle_length(scenario: Table, target: str, budget: float) -> float:
    """Return the packets that one of `cycles` costs."""
    model, probe = build(scenario), Question("tail", target, {"delay": 1e-12, "metric": "wait"})
    warmup = _plain(model, probe, 2, 0).warmup
    if warmup > budget / 600:  # each of 64 sections pays for one
        raise Skip("warm-up too long")
    if not warmup:
        return _plain(model, probe, 2000, 0).packets / 2000
    # Several periodic streams get new phases, and so a new warm-up, for each batch.
    periodic = sum(x.count for x in model.classes if isinstance(x.arrivals, slaq.Periodic))
    return warmup * (2 if periodic > 1 else 1)


def _events(run: slaq.Estimate) -> float:
    """Return the number of independent, rare events that would give the run's precision."""
    size = run.effective_sample_size or 0.0
    return size / max(1 - size / max(run.cycles, 1), 0.2)


def _reference(model: Model, question: Question, cycles: float, seed: int) -> Reference:
    run = _plain(model, question, cycles, seed)
    probability = question.keywords.get("eps", run.value)
    # With so few events slaq leaves the interval open above; mirror its lower side instead.
    low, high = run.ci
    high = high if run.converged else run.value**2 / low if low else math.inf
    return Reference(run.value, low, high, probability, math.ceil(cycles), _events(run))


def _plain(model: Model, question: Question, cycles: float, seed: int) -> slaq.Estimate:
    return question.ask(
        model, method="naive", cycles=math.ceil(cycles), max_time=math.inf, rng=seed
    )


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**62))
