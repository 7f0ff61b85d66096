"""Independent answers for batches and for streams with offsets."""

import math

import numpy as np
from scipy import stats


def batch_queue(load, batch, places):
    """The law of the number in M^X/M/1 with room for so many, from the flow across each level."""
    chances = [1.0]
    for _ in range(places):
        chances.append(load / batch * math.fsum(chances[-batch:]))
    return np.array(chances) / math.fsum(chances)


def batch_sojourn_tail(load, batch):
    """The tail of the sojourn in M^X/M/1 with a mean size of 1."""
    ahead = np.convolve(batch_queue(load, batch, round(60 * batch / (1 - load))), [1] * batch)
    return lambda delay: float(ahead @ stats.poisson.cdf(np.arange(len(ahead)), delay)) / batch


def batch_loss(load, batch, buffer):
    """The loss of M^X/M/1, where those packets of a batch that fit are admitted."""
    lost = np.maximum(np.arange(buffer + 2) + batch - buffer - 1, 0)
    return float(batch_queue(load, batch, buffer + 1) @ lost) / batch


def enumerated_sojourns(streams, delays):
    """Return by stream the sojourns of one hyperperiod, in whole numbers, so that ties are exact.

    A stream is a dict of `period`, `offset`, `batch`, `size`, `priority` and `route`. `delays` has
    each node's link, in an order in which links run forward. Nodes serve in strict priority. At one
    instant, those that enter come first, by stream, and then the others, by the node they left.
    """
    names, span = list(delays), math.lcm(*(x["period"] for x in streams))
    lead = span * (len(delays) + 1 + sum(delays.values()) // span)
    inputs = {name: [] for name in delays}
    for i, x in enumerate(streams):
        for time in range(x["offset"] % x["period"], 2 * lead + span, x["period"]):
            inputs[x["route"][0]] += [(time, i, i, time)] * x["batch"]
    sojourns = [[] for _ in streams]
    for name in names:
        coming, waiting, now = sorted(inputs[name], key=lambda x: x[:2])[::-1], [], 0
        while coming or waiting:
            now = now if waiting else max(now, coming[-1][0])
            while coming and coming[-1][0] <= now:
                waiting.append(coming.pop())
            packet = min(waiting, key=lambda x: streams[x[2]]["priority"])
            waiting.remove(packet)
            *_, i, sent = packet
            now += streams[i]["size"]
            later = streams[i]["route"][streams[i]["route"].index(name) + 1 :]
            if later:
                rank = len(streams) + names.index(name)
                inputs[later[0]].append((now + delays[name], rank, i, sent))
            elif lead <= sent < lead + span:
                sojourns[i].append(now + delays[name] - sent)
    return sojourns
