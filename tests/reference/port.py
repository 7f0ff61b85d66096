"""A whole port in exact arithmetic, from the rules in the manual. It is plain and slow.

It reads its settings from a `slaq.Node`, and shares no code with the core.
"""

import math
from collections import deque
from fractions import Fraction
from typing import NamedTuple

from reference.schedulers import Drr, Fifo, Packet, Pgps


class Limit(NamedTuple):
    packets: float = math.inf
    size: float = math.inf

    @classmethod
    def of(cls, buffer):
        if buffer is None:
            return cls()
        return cls(packets=buffer) if isinstance(buffer, int) else cls(size=float(buffer))

    def holds(self, sizes, leaving=0):
        if len(sizes) - leaving > self.packets:
            return False
        return self.size == math.inf or sum(sizes) <= self.size


class Bucket:
    """A token bucket, kept as the time at which it is full again. Without settings it always is."""

    def __init__(self, settings):
        self.is_there, self.full = settings is not None, -math.inf
        if self.is_there:
            self.speed, self.burst = Fraction(settings.speed), Fraction(settings.burst)

    def ready(self, size):
        """Return the time from which it has tokens for `size`."""
        return self.full - (self.burst - size) / self.speed if self.is_there else -math.inf

    def take(self, size, now):
        if self.is_there:
            self.full = max(self.full, now) + size / self.speed


def red_chance(length, low, high, probability):
    if length >= high:
        return 1
    return probability * (length - low) / (high - low) if length > low else 0


class Port:
    """`Port(node).run(times, sizes, names)` leaves its findings in these, by place in the trace:

    starts, departures : the times, or NaN
    causes : of each drop
    chances : of a drop by RED, where that lay between 0 and 1. `draw(position)` then decides.

    A `Packet` here has the name of its queue, and its size on the wire.
    """

    def __init__(self, node, draw=None):
        self.node, self.draw = node, draw
        self.queue_of = [item.first for item in node.placed]
        self.ranks = dict(zip(self.queue_of, node.tiers, strict=True))
        self.tiers = [self.discipline() for _ in set(node.tiers)]
        self.shared = Limit.of(node.buffer)
        self.shaper = Bucket(node.shaper)
        self.shapers = {item.first: Bucket(item.settings.shaper) for item in node.placed}
        self.is_shaped = any(x.is_there for x in (self.shaper, *self.shapers.values()))
        self.policers = [Bucket(item.policer) for item in node.classes]
        self.averages = [0.0] * len(node.classes)
        self.waiting = []  # oldest first
        self.serving = []  # in the order started
        self.left = {}  # by position, the service still due to a packet that has started
        self.chosen = {}  # by tier, the packet that waits for the port's tokens
        self.causes, self.chances = {}, {}

    def discipline(self):
        node = self.node
        if node.scheduler == "drr":
            return Drr(dict(zip(self.queue_of, node.quanta, strict=True)), node.overdraw)
        if node.scheduler == "wfq":
            return Pgps(dict(zip(self.queue_of, node.weights, strict=True)))
        return Fifo()

    def run(self, times, sizes, names):
        self.classes = [self.node.index(name) for name in names]
        self.sizes = [Fraction(float(size)) for size in sizes]
        overhead, speed = Fraction(self.node.overhead), Fraction(self.node.speed)
        rows = enumerate(zip(times, self.sizes, self.classes, strict=True))
        pending = deque(
            Packet(position, Fraction(float(time)), size + overhead, self.queue_of[index])
            for position, (time, size, index) in rows
        )
        self.starts, self.departures = [math.nan] * len(pending), [math.nan] * len(pending)
        self.now = pending[0].time
        while pending or self.serving or self.waiting:
            events = [self.now + self.left[item.position] / speed for item in self.serving]
            events += [pending[0].time] if pending else []
            then = min(events + self.timers())
            self.serve((then - self.now) * speed, then)
            while pending and pending[0].time == self.now:
                self.arrive(pending.popleft())
            while self.start_one():
                pass
        return self

    # Service

    def rank(self, packet):
        return self.ranks[packet.name]

    @property
    def idle(self):
        return self.node.servers - len(self.serving)

    def heads(self):
        return {packet.name: packet for packet in reversed(self.waiting)}.values()

    def timers(self):
        pairs = [(self.shapers[packet.name], packet) for packet in self.heads()]
        pairs += [(self.shaper, packet) for packet in self.chosen.values()]
        times = [bucket.ready(packet.size) for bucket, packet in pairs if bucket.is_there]
        return [time for time in times if time > self.now]

    def serve(self, amount, until):
        self.now = until
        for packet in list(self.serving):
            self.tiers[self.rank(packet)].serve(amount)
            self.left[packet.position] -= amount
            if not self.left[packet.position]:
                self.serving.remove(packet)
                self.departures[packet.position] = float(until)

    def has_tokens(self, bucket, packet):
        if not bucket.is_there or packet.position in self.left:
            return True
        return bucket.ready(packet.size) <= self.now

    def is_eligible(self, packet):
        return self.has_tokens(self.shapers[packet.name], packet)

    def victim(self, rank):
        """Return the packet in service that one of this tier would interrupt, if any."""
        if self.node.scheduler != "preemptive" or self.idle:
            return None
        last = max(reversed(self.serving), key=self.rank)
        return last if self.rank(last) > rank else None

    def start_one(self):
        """Let the first tier with an eligible queue choose. Return whether a packet started."""
        rank = min((self.rank(x) for x in self.heads() if self.is_eligible(x)), default=None)
        if rank is None or not (self.idle or self.victim(rank)):
            return False
        if rank not in self.chosen:
            held = [packet.name for packet in self.heads() if not self.is_eligible(packet)]
            self.chosen[rank] = self.tiers[rank].choose(held)
        if not self.has_tokens(self.shaper, self.chosen[rank]):
            return False
        if victim := self.victim(rank):
            self.interrupt(victim)
        self.start(self.chosen.pop(rank))
        return True

    def start(self, packet):
        self.tiers[self.rank(packet)].take(packet)
        self.waiting.remove(packet)
        self.serving.append(packet)
        if packet.position not in self.left:
            self.left[packet.position], self.starts[packet.position] = packet.size, float(self.now)
            self.shaper.take(packet.size, self.now)
            self.shapers[packet.name].take(packet.size, self.now)

    def interrupt(self, victim):
        self.serving.remove(victim)
        self.waiting = sorted([*self.waiting, victim])
        self.chosen.pop(self.rank(victim), None)  # it goes before the choice of its tier
        tier = self.tiers[self.rank(victim)]
        tier.queue = deque(sorted([*tier.queue, victim]))

    # Admission

    def arrive(self, packet):
        policer = self.policers[self.classes[packet.position]]
        if not self.has_tokens(policer, packet):
            return self.drop(packet, "policer")
        policer.take(packet.size, self.now)
        return self.drop(packet, "red") if self.fails_red(packet) else self.admit(packet)

    def drop(self, packet, cause):
        self.causes[packet.position] = cause

    def sizes_of(self, packets):
        return [self.sizes[packet.position] for packet in packets]

    def in_queue(self, name):
        return self.sizes_of(item for item in self.waiting if item.name == name)

    def average(self, index):
        """Return what RED's q of a class becomes at an arrival to its queue."""
        curve, sizes = self.node.classes[index].red, self.in_queue(self.queue_of[index])
        found = len(sizes) if curve.counts_packets else float(sum(sizes))
        return (1 - curve.averaging) * self.averages[index] + curve.averaging * found

    def fails_red(self, packet):
        own = self.classes[packet.position]
        curve = self.node.classes[own].red
        shape = curve and (curve.min, curve.max, curve.probability)
        while curve and red_chance(self.average(own), *shape) and self.start_one():
            pass
        for index, item in enumerate(self.node.classes):
            if item.red and self.queue_of[index] == packet.name:
                self.averages[index] = self.average(index)
        chance = red_chance(self.averages[own], *shape) if curve else 0
        if 0 < chance < 1:
            self.chances[packet.position] = chance
            return self.draw(packet.position)
        return chance == 1

    def exceeded(self, packet):
        """Return the first limit that has no room for a packet, if any."""
        index, size = self.classes[packet.position], self.sizes[packet.position]
        own = self.sizes_of(x for x in self.waiting if self.classes[x.position] == index)
        queue, mates = self.node.placed[index].settings, self.in_queue(packet.name)
        everything = self.sizes_of(self.waiting)
        if not Limit.of(self.node.classes[index].buffer).holds([*own, size]):
            return "class_buffer"
        if not Limit.of(queue.buffer).holds([*mates, size]):
            return "queue_buffer"
        if queue.alpha:
            amount = len if isinstance(self.node.buffer, int) else sum
            if amount(mates) >= queue.alpha * (self.node.buffer - amount(everything)):
                return "threshold"
        # Without shapers each free server takes a packet at this instant, whichever that is.
        if not self.shared.holds([*everything, size], 0 if self.is_shaped else self.idle):
            return "shared_buffer"
        return None

    def is_next(self, packet):
        """Return whether a packet would start at once if it had a server."""
        for head in self.heads():
            if head.name == packet.name:
                return False
            if self.rank(head) <= self.rank(packet) and self.is_eligible(head):
                return False
        return self.is_eligible(packet) and self.has_tokens(self.shaper, packet)

    def join(self, packet):
        tier = self.tiers[self.rank(packet)]
        if not any(self.rank(item) == self.rank(packet) for item in self.waiting + self.serving):
            tier.rest()
        tier.push(packet)
        self.waiting.append(packet)

    def admit(self, packet):
        while cause := self.exceeded(packet):
            if not self.start_one():
                return self.overflow(packet, cause)
        return self.join(packet)

    def overflow(self, packet, cause):
        rank, is_next = self.rank(packet), self.is_next(packet)
        victim = self.victim(rank) if is_next else None
        fits = self.shared.holds(self.sizes_of([*self.waiting, packet]))
        if is_next and (self.idle or (victim and fits)):
            self.join(packet)
            return self.start_one()
        if self.node.overflow == "push-out" and (victim or cause == "shared_buffer"):
            safe = [item for item in self.waiting if self.rank(item) <= rank]
            if self.shared.holds(self.sizes_of([*safe, packet])):
                self.push_out(max(self.waiting, key=lambda x: (self.rank(x), x.position)))
                return self.admit(packet)
            if victim:
                self.serving.remove(victim)
                self.drop(victim, "shared_buffer")
                self.join(packet)
                return self.start_one()
        return self.drop(packet, cause)

    def push_out(self, packet):
        self.waiting.remove(packet)
        self.tiers[self.rank(packet)].withdraw(packet)
        if self.chosen.get(self.rank(packet)) is packet:
            del self.chosen[self.rank(packet)]
        self.drop(packet, "shared_buffer")
