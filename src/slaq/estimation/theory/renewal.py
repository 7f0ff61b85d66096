"""How far the gaps of a renewal process can be tilted."""

from __future__ import annotations

import math

from slaq.model.distributions import Distribution

# A law that is cut is integrated by quadrature and drawn by rejection, which reach less far than
# a closed form does.
_CLOSED_FORM, _BY_QUADRATURE = 150, 18


def steepest_tilt(gaps: Distribution) -> float:
    """Return the greatest -ln E exp(-psi gap) that is sound."""
    return _CLOSED_FORM if gaps.cut == math.inf else _BY_QUADRATURE
