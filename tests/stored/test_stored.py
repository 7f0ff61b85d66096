"""Files that a release wrote keep opening. Those in version-1 were written at commit b65fd8b."""

import json
import pickle
from pathlib import Path

import pytest

import slaq

FOLDER = Path(__file__).with_name("version-1")
OBJECTS = pickle.loads((FOLDER / "objects.pickle").read_bytes())
RESULTS = json.loads((FOLDER / "results.json").read_text("utf-8"))


def assert_keeps(new, old):
    """Keys may have been added since."""
    if isinstance(old, dict):
        for key, value in old.items():
            assert_keeps(new[key], value)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_keeps(*pair)
    else:
        assert new == old


@pytest.mark.parametrize("name", OBJECTS["models"])
def test_a_scenario_is_the_model_that_it_was(name):
    model = OBJECTS["models"][name]
    assert slaq.load(FOLDER / f"{name}.toml") == model
    run = slaq.simulate(model, packets=1000, rng=1)
    assert sum(item.arrivals for item in run.classes.values()) == 1000


def test_a_fitted_scenario_opens():
    model = slaq.load(FOLDER / "fitted.toml")
    assert model.scheduler == "drr" and {item.name for item in model.classes} == {"voice", "data"}
    assert sum(model.packet_rates) == pytest.approx(1e4, rel=0.05)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_is_whole(name):
    result = OBJECTS["results"][name]
    assert_keeps(result.to_dict(), RESULTS[name])
    assert repr(result).startswith(f"<{type(result).__name__}")


def test_a_simulation_is_whole():
    run = OBJECTS["simulation"]
    assert isinstance(run, slaq.Simulation) and isinstance(run["data"], slaq.ClassSummary)
    assert run["data"].histogram.sum() == run["data"].departures > 0
