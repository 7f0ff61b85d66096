"""The example scenarios in other simulators, for `speed.py`.

Each runner takes a number of packets, and returns those that it simulated and their mean sojourn.
"""

import random as stdlib_random
from functools import partial

import cimba as cb
import ciw
import numpy as np
import simpy
from cases import example
from cimba import random
from ns.packet.dist_generator import DistPacketGenerator
from ns.packet.sink import PacketSink
from ns.scheduler.drr import DRRServer
from ns.scheduler.wfq import WFQServer

import slaq

# two-class.toml, whose service times are exponential with mean 1.
HIGH_RATE, LOW_RATE = 0.1, 0.2
RATE = HIGH_RATE + LOW_RATE


class Tally(cb.Model):
    """A packet is its arrival time, negated for the low class, so that it needs no object."""

    high_count: cb.Output[float]
    high_total: cb.Output[float]
    low_count: cb.Output[float]
    low_total: cb.Output[float]

    @cb.on_start
    def clear(self):
        self.high_count = self.high_total = self.low_count = self.low_total = 0.0

    @cb.function
    def record(self, packet: float) -> None:
        if packet > 0:
            self.high_count += 1
            self.high_total += cb.now() - packet
        else:
            self.low_count += 1
            self.low_total += cb.now() + packet


class Processes(Tally):
    """The style of cimba's own queue example: processes around a store."""

    queue: cb.PriorityStore[float]

    @cb.process
    def source(self):
        while True:
            cb.hold(random.exponential(1 / RATE))
            if random.uniform() < HIGH_RATE / RATE:
                self.queue.put(cb.now(), 1)
            else:
                self.queue.put(-cb.now(), 0)

    @cb.process
    def server(self):
        while True:
            packet = self.queue.get()
            cb.hold(random.exponential(1.0))
            self.record(packet)


class Callbacks(Tally):
    """Cimba as a bare event calendar, with the server written by hand: no process switches."""

    queue: cb.PriorityStore[float]
    horizon: cb.Param[float] = 0.0
    present: int = 0
    in_service: float = 0.0

    @cb.on_start
    def begin(self):
        cb.schedule(self.arrive, random.exponential(1 / RATE))

    @cb.event
    def arrive(self):
        if cb.now() < self.horizon:  # the end of the window stops processes, but not events
            cb.schedule(self.arrive, random.exponential(1 / RATE))
        packet = cb.now() if random.uniform() < HIGH_RATE / RATE else -cb.now()
        self.present += 1
        if self.present == 1:
            self.in_service = packet
            cb.schedule(self.depart, random.exponential(1.0))
        else:
            self.queue.put(packet, 1 if packet > 0 else 0)

    @cb.event
    def depart(self):
        self.record(self.in_service)
        self.present -= 1
        if self.present > 0:
            self.in_service = self.queue.get()
            cb.schedule(self.depart, random.exponential(1.0))


def run_slaq(scenario, packets):
    classes = slaq.simulate(example(scenario), packets=packets, rng=1).classes.values()
    total = sum(item.departures * item.mean_sojourn for item in classes)
    return packets, total / sum(item.departures for item in classes)


def run_cimba(model, packets):
    experiment = cb.Experiment(model, window=cb.Window(duration=packets / RATE), seed=1)
    result = experiment.run(workers=1, on_failure="raise")[model]
    count = result.high_count.values.item() + result.low_count.values.item()
    return count, (result.high_total.values.item() + result.low_total.values.item()) / count


def run_cimba_processes(packets):
    return run_cimba(Processes(), packets)


def run_cimba_callbacks(packets):
    model = Callbacks()
    model.horizon = packets / RATE
    return run_cimba(model, packets)


def run_ciw(packets):
    rates = {"high": HIGH_RATE, "low": LOW_RATE}
    network = ciw.create_network(
        arrival_distributions={name: [ciw.dists.Exponential(rates[name])] for name in rates},
        service_distributions={name: [ciw.dists.Exponential(1.0)] for name in rates},
        priority_classes={"high": 0, "low": 1},
        number_of_servers=[1],
    )
    ciw.seed(1)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(packets / RATE)
    delays = [record.exit_date - record.arrival_date for record in simulation.get_all_records()]
    return len(delays), np.mean(delays)


def run_lindley(packets):
    """Lindley's recursion as a running minimum. It has no classes: the queue is FIFO."""
    rng, total, work, block = np.random.Generator(np.random.SFC64(1)), 0.0, 0.0, 1 << 14
    for _ in range(-(-packets // block)):
        services = rng.standard_exponential(block)
        walk = work + np.cumsum(services - rng.standard_exponential(block) / RATE)
        waits = walk - np.minimum(np.minimum.accumulate(walk), 0)
        total, work = total + waits.sum() + services.sum(), waits[-1]
    done = block * -(-packets // block)
    return done, total / done


def run_ns(scenario, packets):
    """Its least quantum is 1500 B, so that is a unit of size."""
    node, env, rng = example(scenario), simpy.Environment(), stdlib_random.Random(1)
    kind = DRRServer if node.scheduler == "drr" else WFQServer
    server = kind(env, 8 * 1500, [item.weight for item in node.classes])
    server.out = sink = PacketSink(env, rec_arrivals=False)
    flows = list(enumerate(node.packet_rates))
    for item, (flow, rate) in zip(node.classes, flows, strict=True):
        gaps = partial(rng.expovariate, rate)
        sizes = partial(rng.expovariate, 1 / (1500 * item.size.mean))
        DistPacketGenerator(env, item.name, gaps, sizes, flow_id=flow).out = server
    env.run(until=packets / sum(node.packet_rates))
    # Its generator stamps a packet before it waits for the gap.
    delays = np.concatenate([np.subtract(sink.waits[i], 1 / rate) for i, rate in flows])
    return len(delays), delays.mean()
