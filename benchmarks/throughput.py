"""Packets per CPU second of plain simulation of two-class.toml, against cimba and Ciw.

Run it with `make bench`. It fails if a simulator gets the mean delays wrong, or if slaq is less
than five times as fast as cimba's process model. Compilation is left out of every figure.
"""

import math
import sys
import time
from importlib.resources import files

import cimba as cb
import ciw
from cimba import random

import slaq

REQUIRED_RATIO = 5
ROUNDS = 3

# two-class.toml, whose service times are exponential with mean 1.
HIGH_RATE, LOW_RATE = 0.1, 0.2
RATE = HIGH_RATE + LOW_RATE
# Cobham's formula for the mean sojourns.
EXACT = (1 + RATE / (1 - HIGH_RATE), 1 + RATE / (1 - HIGH_RATE) / (1 - RATE))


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


# Each runner returns the packets simulated and the mean sojourns of the two classes.
def run_slaq(packets):
    model = slaq.load(files("slaq") / "scenarios" / "two-class.toml")
    result = slaq.simulate(model, packets=packets, rng=1)
    return result.packets, (result["high"].mean_sojourn, result["low"].mean_sojourn)


def run_cimba(model, packets):
    experiment = cb.Experiment(model, window=cb.Window(duration=packets / RATE), seed=1)
    result = experiment.run(workers=1, on_failure="raise")[model]
    high, low = result.high_count.values.item(), result.low_count.values.item()
    means = result.high_total.values.item() / high, result.low_total.values.item() / low
    return high + low, means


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
    delays = {name: [] for name in rates}
    for record in simulation.get_all_records():
        delays[record.customer_class].append(record.exit_date - record.arrival_date)
    return sum(map(len, delays.values())), tuple(sum(d) / len(d) for d in delays.values())


SIMULATORS = {
    "slaq": (run_slaq, 30_000_000),
    "cimba, processes": (run_cimba_processes, 3_000_000),
    "cimba, callbacks": (run_cimba_callbacks, 6_000_000),
    "Ciw": (run_ciw, 40_000),
}


def measure(name):
    """Return one run's packets per CPU second and its mean delays, which must be right."""
    run, packets = SIMULATORS[name]
    start = time.process_time()
    done, means = run(packets)
    speed = done / (time.process_time() - start)
    tolerance = 10 / math.sqrt(done)  # about five standard errors
    if not all(abs(mean / exact - 1) < tolerance for mean, exact in zip(means, EXACT, strict=True)):
        sys.exit(f"{name} gives mean delays {means}, but they are {EXACT}")
    return speed, means


def main():
    for run, _ in SIMULATORS.values():
        run(1000)  # compiles cimba's models
    # Taking turns, and each one's best, keeps other load on the machine out of the ratios.
    rounds = [{name: measure(name) for name in SIMULATORS} for _ in range(ROUNDS)]
    best = {name: max(results[name] for results in rounds) for name in SIMULATORS}

    ratios = {name: best["slaq"][0] / speed for name, (speed, _) in best.items()}
    print(f"{'':18}{'packets/CPU s':>14}{'slaq / this':>13}{'mean high':>11}{'mean low':>10}")
    for name, (speed, (high, low)) in best.items():
        print(f"{name:18}{speed:14,.0f}{ratios[name]:13.1f}{high:11.4f}{low:10.4f}")
    print(f"{'exact':45}{EXACT[0]:11.4f}{EXACT[1]:10.4f}")
    if ratios["cimba, processes"] < REQUIRED_RATIO:
        sys.exit(f"slaq is less than {REQUIRED_RATIO} times as fast as cimba's process model")


if __name__ == "__main__":
    main()
