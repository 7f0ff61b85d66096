import dataclasses
import pickle

import pytest

import slaq
from slaq.io.scenario import parse_scenario

CLASS = '[node]\nrate = "1 Gbps"\n[[class]]\nname = "a"\narrivals = "1 Mbps"\nsize = "100 B"\n'
CONTRACT = (
    slaq.SLA(delay="50 us", jitter="10 us", p=0.99999),
    slaq.SLA(delay="1 ms", eps=1e-30),
    slaq.SLA(mean="5 us", loss=1e-4),
)


def read(text):
    return parse_scenario(CLASS + text).classes[0]


@pytest.mark.parametrize(
    "text",
    [
        """sla = [{ delay = "50 us", jitter = "10 us", p = "99.999%" },
        { delay = "1 ms", EPS = 1e-30 }, { mean = "5 us", loss = "0.01 %" }]""",
        """[[class.sla]]\ndelay = "50 us"\njitter = "10 us"\np = 0.99999
        [[class.sla]]\ndelay = "1 ms"\neps = "1e-30"\n[[class.sla]]\nmean = "5 us"\nloss = 1e-4""",
    ],
)
def test_a_contract_is_read_exactly(text):
    item = read(text)
    assert item.sla == CONTRACT and item.sla[1].eps == 1e-30
    assert eval(repr(item), {name: getattr(slaq, name) for name in slaq.__all__}) == item
    assert pickle.loads(pickle.dumps(item)) == item and hash(item) == hash(read(text))


def test_one_sla_stays_one():
    sla = read('sla = { delay = "1 ms", p = 0.9 }').sla
    assert (sla.delay, sla.p, sla.eps) == (1e-3, 0.9, None)
    assert dataclasses.replace(sla, p=0.99) == slaq.SLA(delay="1 ms", p=0.99)
    assert read("sla = []").sla is None


@pytest.mark.parametrize(
    ("sla", "message"),
    [
        ('{ delay = "1 ms", p = 0.9, eps = 0.1 }', "give one of them"),
        ('{ jitter = "1 ms" }', "jitter and p go together"),
        ('{ mean = "1 ms", eps = 1e-9 }', "a mean takes no p or eps"),
        ('{ delay = "1 ms", p = 99.9 }', '"99.9%"'),
        ('{ delay = "1 ms", p = "100%" }', "between 0 and 1"),
        ('{ delay = "1 ms", p = 0.999999999999999999 }', "eps = 1 - p"),
        ('{ delay = "1 ms", eps = 1e-31 }', "out of range"),
        ('{ loss = "few%" }', "loss = 'few%'"),
        ('{ mean = "1 kB" }', "wrong kind of unit"),
        ("[{ loss = 0.1 }, { mean = 5 }]", "mixed units: sla mean"),
        ("{ jitter = 5, p = 0.9 }", "mixed units: sla jitter"),
        ("[{ loss = 0.1 }, { jiter = 5 }]", "sla number 2: .* did you mean 'jitter'"),
        ("[[{ loss = 0.1 }]]", "must be a table"),
        (f"[{'{ loss = 0.1 },' * 65}]", "1 to 64"),
    ],
)
def test_bad_slas(sla, message):
    with pytest.raises(slaq.ModelError, match=message):
        read(f"sla = {sla}")
