import copy
import math
import pickle

import numpy as np
import pytest

from slaq.model.errors import ModelError
from slaq.model.fields import hint
from slaq.model.units import Quantity, dimension_of, format_time, parse

ANY = ("time", "data", "bitrate", "frequency")


@pytest.mark.parametrize(
    ("dimension", "value", "spellings"),
    [
        ("bitrate", 3e9, ["3 Gbps", "3Gbit/s", "3 Gb/s", "375 MB/s", "3e6 Kbps", " 3\xa0Gbps "]),
        ("bitrate", 8192, ["1 KiB/s", "8 Kibit/s", "8.192 kbps"]),
        ("data", 1500, ["1500 B", "1.5 kB", "12 kbit", "1_500 bytes"]),
        ("data", 2**21, ["2 MiB", "16 Mibit"]),
        ("time", 1e-4, ["100 us", "100 \xb5s", "100 \u03bcs", ".1 ms", "1e5 ns", "100 usec"]),
        ("frequency", 12500, ["12500 pps", "12.5 kpps", "12500/s", "12.5 kHz", "12.5 /ms"]),
        (None, 0.25, [0.25, "0.25", np.float32(0.25)]),
        (None, 3, [3, np.int64(3)]),
    ],
)
def test_spellings_agree_exactly(dimension, value, spellings):
    for spelling in spellings:
        amount = parse(spelling, "x", *ANY)
        assert (amount, dimension_of(amount)) == (value, dimension)
        assert type(amount) is (Quantity if dimension else float)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("10 mBps", "Mbit/s for bits or MB/s for bytes"),
        ("10 MBps", "ambiguous"),
        ("1 gb", "Gbit for bits or GB for bytes"),
        ("64 KB", "kB for 1000 bytes or KiB for 1024"),
        ("1,500 B", "ambiguous"),
        ("1 500 B", "ambiguous"),
        ("5 m", "only a prefix"),
        ("5 Gbsp", "did you mean 'Gbps'"),
        ("fast", "not a finite number"),
        ("1e999 s", "out of range"),
        ("1e-999 s", "out of range"),
        ("1e999999999 s", "unknown unit"),
        ("9" * 200, "too long"),
        ("-1 s", "greater than 0"),
        (0, "greater than 0"),
        (math.nan, "finite"),
        (math.inf, "finite"),
        pytest.param(10**5000, "finite", id="huge"),
        (True, "not a number"),
        (np.True_, "not a number"),
        (None, "not a number"),
        (1j, "not a number"),
    ],
)
def test_refusals_name_the_field_and_the_mend(value, message):
    with pytest.raises(ModelError, match=f"^speed = .*{message}"):
        parse(value, "speed", *ANY)


def test_dimension_and_zero_are_opt_in():
    for value in ("1 s", Quantity(1, "time")):
        with pytest.raises(ModelError, match="wrong kind of unit; give a size"):
            parse(value, "size", "data")
    with pytest.raises(ModelError, match="give a plain number"):
        parse("1 s", "weight")
    assert parse("0 s", "delay", "time", zero=True) == 0


def test_quantity_is_an_immutable_value():
    size = Quantity(100, "data")
    assert size == 100.0
    assert size != Quantity(100, "time")
    assert len({size, Quantity(100, "data"), Quantity(100, "time")}) == 2
    for twin in (copy.deepcopy(size), pickle.loads(pickle.dumps(size))):
        assert (twin, twin.dimension) == (size, "data")
    with pytest.raises(AttributeError):
        size.dimension = "time"


@pytest.mark.parametrize("dimension", ANY)
def test_text_reads_back_exactly(dimension):
    for value in [1e-30, 1e30, *10 ** np.random.default_rng(1).uniform(-30, 30, 200)]:
        amount = Quantity(value, dimension)
        assert parse(str(amount), "x", dimension) == amount
    assert repr(Quantity(4e8, "bitrate")) == "'400 Mbps'"


@pytest.mark.parametrize(
    ("seconds", "text"),
    [
        (1.23456e-5, "12.346 us"),
        (0.000999999, "1 ms"),
        (100, "100 s"),
        (0, "0 s"),
        (-2e-9, "-2 ns"),
        (math.inf, "inf"),
        (math.nan, "nan"),
    ],
)
def test_format_time(seconds, text):
    assert format_time(seconds) == text


def test_hint():
    assert hint("WIEGHT", ["name", "weight"]) == "did you mean 'weight'?"
    assert hint("zzz", ["name", "weight"]) == "choose from 'name', 'weight'"
