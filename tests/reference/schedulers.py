"""One non-pre-emptive server of rate 1 with strict tiers, in exact arithmetic."""

from collections import deque
from fractions import Fraction
from typing import NamedTuple


class Packet(NamedTuple):
    position: int  # in the trace
    time: Fraction
    size: Fraction
    name: str


class Tier:
    """A discipline. It has a length, `push(packet)`, `withdraw(packet)`, and `choose(held)`, which
    returns the packet to send and passes over the queues that are named in `held`."""

    def take(self, packet):
        """Note that the chosen packet starts."""
        self.withdraw(packet)

    def pop(self):
        self.take(packet := self.choose(held=()))
        return packet

    def serve(self, duration):
        """Note that the server spent `duration` on a packet of this tier."""

    def rest(self):
        """Note that no packet of this tier is present."""


class Fifo(Tier):
    def __init__(self):
        self.queue = deque()

    def __len__(self):
        return len(self.queue)

    def push(self, packet):
        self.queue.append(packet)

    def choose(self, held):
        return next(packet for packet in self.queue if packet.name not in held)

    def withdraw(self, packet):
        self.queue.remove(packet)


class Drr(Tier):
    """Deficit round robin, one visit at a time."""

    def __init__(self, quanta, overdraw=False):
        self.quanta = {name: Fraction(quantum) for name, quantum in quanta.items()}
        self.overdraw = overdraw
        self.queues = {name: deque() for name in quanta}
        self.deficits = {}
        self.active = deque()

    def __len__(self):
        return sum(len(self.queues[name]) for name in self.active)

    def push(self, packet):
        if not self.queues[packet.name]:
            self.active.append(packet.name)
            self.deficits[packet.name] = self.quanta[packet.name]
        self.queues[packet.name].append(packet)

    def may_send(self, name):
        if self.overdraw:
            return self.deficits[name] > 0
        return self.queues[name][0].size <= self.deficits[name]

    def choose(self, held):
        behind = [name for name in self.active if name in held]
        for name in behind:
            self.active.remove(name)
        while not self.may_send(name := self.active[0]):
            self.deficits[name] += self.quanta[name]
            self.active.rotate(-1)
        self.active.extend(behind)
        return self.queues[name][0]

    def take(self, packet):
        self.deficits[packet.name] -= packet.size
        self.withdraw(packet)

    def withdraw(self, packet):
        self.queues[packet.name].remove(packet)
        if not self.queues[packet.name]:
            self.active.remove(packet.name)


class Pgps(Tier):
    """Packet-by-packet GPS (Parekh and Gallager). Virtual time is never reset."""

    def __init__(self, weights):
        self.weights = {name: Fraction(weight) for name, weight in weights.items()}
        self.virtual_time = Fraction(0)
        self.last_tags = {}
        self.waiting = []

    def __len__(self):
        return len(self.waiting)

    def push(self, packet):
        start = max(self.virtual_time, self.last_tags.get(packet.name, 0))
        tag = self.last_tags[packet.name] = start + packet.size / self.weights[packet.name]
        self.waiting.append((tag, packet))  # a packet sorts by its position

    def choose(self, held):
        return min(entry for entry in self.waiting if entry[1].name not in held)[1]

    def take(self, packet):
        self.waiting = [entry for entry in self.waiting if entry[1] is not packet]

    def withdraw(self, packet):
        self.take(packet)
        self.last_tags[packet.name] -= packet.size / self.weights[packet.name]

    def rest(self):
        self.last_tags.clear()

    def serve(self, duration):
        while duration > 0:
            fluid = {name: tag for name, tag in self.last_tags.items() if tag > self.virtual_time}
            weight = sum(self.weights[name] for name in fluid)
            step = min(duration, (min(fluid.values()) - self.virtual_time) * weight)
            self.virtual_time += step / weight
            duration -= step


def departures(tiers, times, sizes, names):
    """Return each packet's departure time.

    `tiers` lists (class names, discipline) pairs, the first served first.
    """
    tier_of = {name: tier for members, tier in tiers for name in members}
    pending = deque(
        Packet(position, Fraction(float(time)), Fraction(float(size)), name)
        for position, (time, size, name) in enumerate(zip(times, sizes, names, strict=True))
    )
    result = [None] * len(pending)
    now = Fraction(0)
    for _ in result:
        if not any(tier for _, tier in tiers):
            now = pending[0].time
            while pending and pending[0].time == now:
                tier_of[pending[0].name].push(pending.popleft())
        serving = next(tier for _, tier in tiers if tier)
        packet = serving.pop()
        end = now + packet.size
        while pending and pending[0].time <= end:
            arrival = pending.popleft()
            serving.serve(arrival.time - now)
            now = arrival.time
            tier_of[arrival.name].push(arrival)
        serving.serve(end - now)
        now = end
        result[packet.position] = float(end)
    return result


def lindley_waits(times, sizes):
    """Return the waits of a FIFO queue, by Lindley's recursion."""
    waits = [0.0]
    for n in range(1, len(times)):
        waits.append(max(0.0, waits[-1] + sizes[n - 1] - (times[n] - times[n - 1])))
    return waits
