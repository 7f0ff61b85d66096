"""Classes so thin that each truth is the first term of a series in the rates."""

from slaq import Hop, Network
from slaq import TrafficClass as Class

RATE = 1e-8
ROUGH = {"method": "tilted", "rtol": 0.2, "confidence": 0.9999, "rng": 1}


def crossing(other, own=(RATE, 1), **settings):
    """The class t passes a and b, and meets x at b."""
    classes = [
        Class("x", arrivals=other[0], size=other[1], route=["b"], priority=settings.pop("x", None)),
        Class(
            "t", arrivals=own[0], size=own[1], route=["a", "b"], priority=settings.pop("t", None)
        ),
    ]
    return Network([Hop("a", **settings), Hop("b", **settings)], classes)


def holds(result, truth):
    assert result.converged and result.ci.low < truth < result.ci.high, (result, truth)
