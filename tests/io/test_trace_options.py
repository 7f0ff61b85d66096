"""What a fitted scenario remembers of keywords that are no plain values."""

from fractions import Fraction
from ipaddress import ip_address, ip_network

import numpy as np
import pytest

import slaq


@pytest.mark.parametrize(
    ("given", "stored"),
    [
        ({"source": ip_address("10.0.0.1")}, {"source": "10.0.0.1"}),
        ({"source": {"10.0.0.2", ip_address("10.0.0.1")}}, {"source": ["10.0.0.1", "10.0.0.2"]}),
        ({"destination": [ip_network("10.1.0.0/16")]}, {"destination": ["10.1.0.0/16"]}),
        ({"overhead": Fraction(49, 2)}, {"overhead": 24.5}),
        ({"overhead": np.float32(20)}, {"overhead": 20}),
        ({"interface": np.int64(3)}, {"interface": 3}),
        ({"columns": {"Size": np.int8(2)}}, {"columns": {"size": "2"}}),
    ],
)
def test_a_fit_stores_plain_values(tmp_path, given, stored):
    rows = (f"{n / 100},{100 + n},10.0.0.{n % 3},10.{n % 2}.1.1,3\n" for n in range(30))
    (path := tmp_path / "trace.csv").write_text(
        "time,size,source,destination,interface\n" + "".join(rows)
    )
    trace = slaq.read_trace(path, **given)
    text = slaq.fit(trace, rate="1G", p=0.9, rng=1, workers=1, rtol=0.1).text
    (scenario := tmp_path / "fitted.toml").write_text(text)
    assert slaq.load_trace_options(scenario) == stored
    assert np.array_equal(slaq.read_trace(path, **stored).sizes, trace.sizes)
