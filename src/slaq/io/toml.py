"""TOML text to nested tables with lower-case keys, within bounds on time and memory."""

from __future__ import annotations

import re
import tomllib
from typing import Any

from slaq.model.errors import ModelError
from slaq.model.fields import show

_MAX_DEPTH = 16  # Far more than a scenario needs, and far less than Python's limit on recursion.
_LONGEST_LINE, _LONGEST_REASON = 200, 100  # Characters quoted, so that a message stays short.
_TOO_DEEP = f"tables or lists are nested more than {_MAX_DEPTH} deep; no scenario needs that"
# tomllib takes time and memory in the square of a dotted key's length, so look for one first.
_KEY_PART = r"""(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')"""
_LONG_KEY = re.compile(rf"(?:\.[ \t]*+{_KEY_PART}[ \t]*+){{{2 * _MAX_DEPTH}}}")
# Pasted text has these in place of spaces. Two names that look alike must not be two queues.
_SPACES = re.compile("[\u00a0\u2000-\u200a\u202f]")

# Common slips, as a pattern in the offending line and its mend.
_SLIPS = (
    ("[\u2018\u2019\u201c\u201d\u201e]", 'use straight quotes (")'),
    ("[\u00a0\u200b\u202f\ufeff]", "it holds an invisible character; type it again"),
    (r"^[^=]*=\s*\d+,\d", "write decimals with a point, and do not group digits"),
    (r"=\s*\.\d", "write a 0 before the decimal point"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r"=\s*([\d.]+ *)?(?![eE][-+\d]|true|false)[^\W\d]", "put words and units in quotes"),
)


def parse_toml(text: str) -> dict[str, Any]:
    """Parse `text`, or raise a ModelError that quotes the offending line."""
    if _LONG_KEY.search(text):
        raise ModelError(_TOO_DEEP)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise ModelError(_TOO_DEEP) from None
    except tomllib.TOMLDecodeError as error:
        raise ModelError(_explain(str(error), text)) from None
    except ValueError:
        raise ModelError("a number has thousands of digits; shorten it") from None
    folded: dict[str, Any] = _fold_keys(document, 0)
    return folded


def _explain(reason: str, text: str) -> str:
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", reason)
    if place is None:
        return f"not valid TOML: {reason[:_LONGEST_LINE]}"
    lines = text.rstrip("\n").split("\n")
    number = min(int(place[1] or len(lines)), len(lines))
    line = lines[number - 1].strip(" \t")[:_LONGEST_LINE]
    mends = [mend for pattern, mend in _SLIPS if re.search(pattern, line)]
    cause = reason[: place.start()][:_LONGEST_REASON]
    summary = f"line {number} is not valid TOML ({cause}): {show(line)}"
    return "; ".join([summary, *mends[:1]])


def _fold_keys(value: Any, depth: int) -> Any:
    if depth > _MAX_DEPTH:
        raise ModelError(_TOO_DEEP)
    if isinstance(value, str):
        return _SPACES.sub(" ", value)
    if isinstance(value, list):
        return [_fold_keys(item, depth + 1) for item in value]
    if not isinstance(value, dict):
        return value
    table = {}
    for key, item in value.items():
        folded = _SPACES.sub(" ", key).strip().lower()
        if folded in table:
            raise ModelError(f"the key {show(folded)} is spelt in two ways; keep one spelling")
        table[folded] = _fold_keys(item, depth + 1)
    return table
