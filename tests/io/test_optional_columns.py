"""Columns that nobody named: they are used, or warned of, and never cost a table or a row."""

import pytest

from slaq import ModelError

pytestmark = pytest.mark.filterwarnings("error")

DAY = 86400


@pytest.mark.parametrize(
    "dates",
    [
        ("2024-03-01", "2024-03-02"),
        ("01.03.2024", "02.03.2024"),
        ("20240301", "20240302"),
        ("Fri, 1 Mar 2024", "Sat, 2 Mar 2024"),
        ("2024-03-01T00:00:00", "2024-03-02T00:00:00"),
        ("2024-03-01 10:00:00", "2024-03-02 10:00:00"),
    ],
)
def test_dates_under_any_heading(read, dates):
    text = "Tag;Time;Length\n{};10:00:00,25;60\n{};10:00:00,5;60\n".format(*dates)
    guessed, named = read(text), read(text, columns={"date": "Tag"})
    assert guessed.times.tolist() == named.times.tolist() == [0, DAY + 0.25]
    assert 'columns={"date": "Tag"}' in guessed.warnings[0]
    assert named.warnings == ()


@pytest.mark.parametrize(
    ("heading", "first", "second", "cause"),
    [
        ("expiry", "2025-03-01,1:00:00", "2024-03-01,1:00:00.5", '"date": "expiry"'),
        ("built on", "2024-03-01,0", "2024-03-09,0.5", '"date": 1'),
        ("when", "1/2/2024,1:00:00", "2/2/2024,1:00:00.5", "ambiguous"),
        ("Tag", "1. März 2024,1:00:00", "2. März 2024,1:00:00.5", "not understood"),
        ("when", "45352,1:00:00", "45353,1:00:00.5", "'45352' is not understood"),
        ("udp.port", "45352,1:00:00", "45353,1:00:00.5", None),
        ("day", "Mon,1:00:00", "Tue,1:00:00.5", "'day' is ignored"),
        ("start", "2024-03-01,23:59:59.5", "2024-03-01,00:00:00", "pass midnight"),
        ("date", ",23:59:59.5", "2024-03-01,00:00:00", "pass midnight"),
        ("date", ",1:00:00", "2024-03-01,1:00:00.5", None),
        ("date", "2024-01-31 12:00:00,12:00:00.5", "2024-01-31 12:00:01,12:00:01", None),
        ("date", "2024-01-31 23:59:59Z,00:59:59.5", "2024-02-01 00:00:00Z,01:00:00", None),
        ("seq", "10000101,1:00:00", "10000102,1:00:00.5", None),
    ],
)
def test_dates_that_leave_the_times_alone(read, heading, first, second, cause):
    trace = read(f"{heading},time,size\n{first},60\n{second},60\n")
    assert trace.times.tolist() == [0, 0.5]
    assert cause in trace.warnings[0] if cause else trace.warnings == ()


def test_many_values_in_a_column_that_is_not_needed(read, monkeypatch):
    monkeypatch.setattr("slaq.io.dates._MOST_DATES", 5)
    monkeypatch.setattr("slaq.io.table_selection.MOST_ADDRESSES", 5)
    for heading, cell, count in (
        ("date", "2024-01-31 12:00:{:02}", 0),
        ("date", "x{}", 1),
        ("interface", "{}", 1),
    ):
        rows = "".join(f"{cell.format(n)},{n / 2},60\n" for n in range(20))
        trace = read(f"{heading},time,size\n{rows}")
        assert (len(trace), trace.times[-1], len(trace.warnings)) == (20, 9.5, count)


@pytest.mark.parametrize(
    ("headings", "first", "second"),
    [
        ("DSCP,DSCPv6", "46,", ",10"),
        ("DSCP (IPv4),DSCP (IPv6)", "46,", ",10"),
        ("Differentiated Services Field,Traffic Class", "0xb8,", ",0x00000028"),
        ("dscp,tos", "46,184", "10,40"),
    ],
)
def test_markings_in_two_columns(read, headings, first, second):
    trace = read(f"time,size,{headings}\n0.1,60,{first}\n0.2,60,{second}\n")
    assert (trace.classes.tolist(), trace.warnings) == (["telephony", "high-throughput-data"], ())


@pytest.mark.parametrize(
    ("heading", "cells", "names", "option", "keywords"),
    [
        ("tos", (184, 0), ("all",), '{"dsfield": "tos"}', {"columns": {"dsfield": "tos"}}),
        ("outer dscp", (46, 0), ("all",), '{"dscp": 3}', {"columns": {"dscp": 3}}),
        ("Traffic Class", ("0xb8", "0x00"), ("0xb8", "0x00"), '="dscp"', {"marking": "dscp"}),
    ],
)
def test_a_likely_marking_is_an_option(read, heading, cells, names, option, keywords):
    text = "time,size,{}\n0.1,60,{}\n0.2,60,{}\n".format(heading, *cells)
    assert read(text).names == names
    assert option in read(text).warnings[0]
    chosen = read(text, **keywords)
    assert (chosen.names, chosen.warnings) == (("telephony", "standard"), ())


def test_a_traffic_class_of_names(read):
    trace = read("time,size,traffic class,dscp\n0.1,60,gold,0\n0.2,60,7,0\n")
    assert (trace.names, trace.warnings) == (("gold", "7"), ())


def test_a_marking_that_cannot_be_read_is_ignored_whole(read):
    text = "time,size,ip.tos,dscp\n0.1,60,184,\n0.2,60,low,46\n"
    trace = read(text)
    assert trace.classes.tolist() == ["standard", "telephony"]
    assert "'ip.tos' is ignored: line 3" in trace.warnings[0]
    assert read(text.replace("dscp", "port")).names == ("all",)
    with pytest.raises(ModelError, match="line 3: 'low' is no DS field"):
        read(text, columns={"dsfield": "ip.tos"})


@pytest.mark.parametrize(
    ("headings", "cells", "last", "keywords", "packets"),
    [
        ("source", "::1", "", {}, 2),
        ("source", "::1", "", {"source": "::1"}, 1),
        ("date", "2024-01-31", "", {}, 2),
        ("date", "2024-01-31", "", {"columns": {"date": "date"}}, 1),
        ("pcp", "0", "", {}, 2),
        ("pcp", "0", "", {"marking": "vlan"}, 1),
        ("class,dscp", "a,46", ",a", {}, 2),
        ("dscp,ip.tos", "46,184", ",46", {}, 2),
        ("dscp,ip.tos", "46,184", "", {}, 1),
    ],
)
def test_a_last_line_needs_only_the_cells_that_count(
    read, headings, cells, last, keywords, packets
):
    trace = read(f"time,size,{headings}\n0.1,60,{cells}\n0.3,60{last}", **keywords)
    assert len(trace) == packets
    assert any("cut off" in warning for warning in trace.warnings) == (packets == 1)


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [("Seconds", 1), ("second", 1), ("secs", 1), ("MILLISECONDS", 1e-3), ("nanoseconds", 1e-9)],
)
def test_units_as_words(read, unit, seconds):
    trace = read(f"time ({unit}),size (Octets)\n0,60\n0.5,60\n")
    assert (trace.times[1], trace.sizes[1]) == (pytest.approx(seconds / 2), 60)
