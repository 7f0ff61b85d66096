"""Scenario files as Windows saves them."""

import pytest

import slaq

TEXT = """
[node]
rate = "1 Gbps"

[[class]]
name = "données – 5 €"
arrivals = { process = "periodic", period = "50 µs" }
size = "200 B"
"""


def test_cp1252(tmp_path):
    (tmp_path / "port.toml").write_bytes(TEXT.encode("cp1252"))
    (item,) = slaq.load(tmp_path / "port.toml").classes
    assert (item.name, float(item.arrivals.period)) == ("données – 5 €", 50e-6)


def test_a_byte_without_a_meaning(tmp_path):
    (tmp_path / "port.toml").write_bytes(TEXT.encode().replace(b"donn", b"\x81"))
    with pytest.raises(slaq.ModelError, match="line 6 is not valid UTF-8"):
        slaq.load(tmp_path / "port.toml")
