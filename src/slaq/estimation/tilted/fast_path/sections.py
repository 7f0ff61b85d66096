"""The call into the fast path's extension."""

from __future__ import annotations

from slaq import _fast_path
from slaq.estimation.tilted.fast_path.kernel_spec import MixtureSpec
from slaq.model.distributions import Array
from slaq.simulation.runner import Stop
from slaq.simulation.system import ModelSpec, TallySpec


def run_branches(
    stop: Stop, seeds: Array, budgets: Array, grid: TallySpec, model: ModelSpec, law: MixtureSpec
) -> Array:
    """The runner's unit of work."""
    return _fast_path.run(stop, seeds, budgets, grid, model, law)
