"""Servers of rate 1 with buffers and pre-emption, in exact arithmetic."""

import math
from collections import deque
from fractions import Fraction
from typing import NamedTuple

from reference.schedulers import Packet


class Limit(NamedTuple):
    packets: float = math.inf
    size: float = math.inf

    def takes(self, waiting, packet, leaving=0):
        sizes = [item.size for item in (*waiting, packet)]
        return len(sizes) - leaving <= self.packets and sum(sizes) <= self.size


class Port:
    """`tiers` lists (class names, discipline) pairs; `own` holds each class's limit."""

    def __init__(self, tiers, servers, shared, own, push_out=False, preemptive=False):
        self.tiers = [tier for _, tier in tiers]
        self.ranks = {name: rank for rank, (names, _) in enumerate(tiers) for name in names}
        self.servers, self.shared, self.own = servers, shared, own
        self.push_out, self.preemptive = push_out, preemptive
        self.waiting = []
        self.serving = []  # in the order started
        self.left = {}  # by packet, the service still due

    def rank(self, packet):
        return self.ranks[packet.name]

    @property
    def idle(self):
        return self.servers - len(self.serving)

    def start(self):
        packet = next(tier for tier in self.tiers if tier).pop()
        self.waiting.remove(packet)
        self.serving.append(packet)

    def victim(self, packet):
        """Return the packet in service that this one would interrupt, if any."""
        last = max(reversed(self.serving), key=self.rank, default=None)
        if self.preemptive and not self.idle and self.rank(last) > self.rank(packet):
            return last
        return None

    def join(self, packet):
        tier = self.tiers[self.rank(packet)]
        if not any(self.rank(item) == self.rank(packet) for item in self.waiting + self.serving):
            tier.rest()
        tier.push(packet)
        self.waiting.append(packet)

    def has_own_room(self, packet):
        mates = [item for item in self.waiting if item.name == packet.name]
        return self.own[packet.name].takes(mates, packet)

    def arrive(self, packet):
        self.left[packet] = packet.size
        while not (
            self.has_own_room(packet) and self.shared.takes(self.waiting, packet, self.idle)
        ):
            if not self.start_one():  # without room, the scheduler chooses at once
                return self.overflow(packet)
        return self.join(packet)

    def overflow(self, packet):
        victim = self.victim(packet)
        if victim and self.shared.takes(self.waiting, packet):
            self.interrupt(victim)
        if self.idle:
            self.join(packet)
            self.start()
        elif self.push_out and (victim or self.has_own_room(packet)):
            safe = [item for item in self.waiting if self.rank(item) <= self.rank(packet)]
            if self.shared.takes(safe, packet):
                last = max(self.waiting, key=lambda item: (self.rank(item), item.position))
                self.waiting.remove(last)
                self.tiers[self.rank(last)].withdraw(last)
                self.arrive(packet)
            elif victim:
                self.serving.remove(victim)
                self.serving.append(packet)

    def interrupt(self, victim):
        self.serving.remove(victim)
        self.waiting.append(victim)
        self.tiers[self.rank(victim)].queue.appendleft(victim)

    def start_one(self):
        if self.waiting and (victim := self.victim(min(self.waiting, key=self.rank))):
            self.interrupt(victim)
        if not (self.waiting and self.idle):
            return False
        self.start()
        return True

    def choose(self):
        while self.start_one():
            pass

    def departures(self, times, sizes, names):
        """Return each packet's departure time, or NaN if it is dropped."""
        pending = deque(
            Packet(position, Fraction(float(time)), Fraction(float(size)), name)
            for position, (time, size, name) in enumerate(zip(times, sizes, names, strict=True))
        )
        result, now = [math.nan] * len(pending), Fraction(0)
        while pending or self.serving:
            steps = [self.left[item] for item in self.serving]
            step = min([*steps, pending[0].time - now] if pending else steps)
            now += step
            for packet in list(self.serving):
                self.tiers[self.rank(packet)].serve(step)
                self.left[packet] -= step
                if not self.left[packet]:
                    self.serving.remove(packet)
                    result[packet.position] = float(now)
            while pending and pending[0].time == now:
                self.arrive(pending.popleft())
            self.choose()
        return result
