"""Odd files that a reader once misread, or took too long over. `fuzz/readers.py` looks for more."""

import pytest

import slaq

pytestmark = pytest.mark.filterwarnings("error")

SCENARIO = """
[[node]]
name = "cell site"
scheduler = "wfq"

[[class]]
name = "a"
arrivals = 0.1
size = 1
queue = "best effort"

[[class]]
name = "hub video"
arrivals = 0.1
size = 1
queue = "best effort"
route = ["cell site"]
at."cell site" = { buffer = 5 }
"""


@pytest.fixture
def saved(tmp_path):
    def saved(text):
        (tmp_path / "file").write_text(text, encoding="utf-8")
        return tmp_path / "file"

    return saved


@pytest.mark.parametrize("space", ["\u00a0", "\u2009", "\u202f"])
@pytest.mark.parametrize("name", ["best effort", "hub video", "cell site"])
def test_a_pasted_space_makes_no_other_name(saved, name, space):
    before, _, after = SCENARIO.rpartition(name)
    pasted = slaq.load(saved(before + name.replace(" ", space) + after))
    assert pasted == slaq.load(saved(SCENARIO))


@pytest.mark.parametrize(
    ("name", "place"), [("hub video", "class number 2"), ("cell site", "node number 1")]
)
def test_an_empty_name_is_placed(saved, name, place):
    with pytest.raises(slaq.ModelError, match=f"{place}: name = ''"):
        slaq.load(saved(SCENARIO.replace(name, "", 1)))


@pytest.mark.parametrize("read", [slaq.read_trace, slaq.read_sizes])
def test_thousands_of_words_are_no_header(saved, read):
    with pytest.raises(slaq.ModelError, match="found no table"):
        read(saved(("time,size,cdf," * 7000 + "\n") * 20))


def test_a_priority_too_long_to_print(saved):
    with pytest.raises(slaq.ModelError, match="out of range"):
        slaq.load(saved(f"{SCENARIO}priority = 0x{'f' * 4000}\n"))
