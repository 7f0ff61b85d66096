"""The library's messages name its keywords. This rewords them for a command's flags."""

from __future__ import annotations

import argparse
import re

from slaq.io.trace_options import TRACE_OPTIONS

# A name in quotes is the user's text, and stays as it is.
_QUOTED = r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)"""
# Scenario files have none of these keys, so they are keywords wherever they stand. A dot or a
# slash beside one makes it a part of a path.
_KEYWORD = r"(?<![\w./\\-])(?P<keyword>max_time|rtol|(?<=raise )cycles|cycles(?= each ))"
_WORD, _PAIR = r'"[\w.:]+"', r'\{"\w+": "?\w+"?\}'  # as a reader's advice has them
_WORDS = re.compile(
    "|".join(
        [
            r'\b(?P<choice>method|vary)[= ]"(?P<value>[\w-]+)"',
            rf"\b(?P<reader>{'|'.join(TRACE_OPTIONS)})=(?P<given>{_WORD}|{_PAIR})",
            r"\b(?:target|queue)=NAME, or (?=--)",
            rf"{_KEYWORD}(?![\w/\\:]|\.\w)(?: =(?= ))?",
            _QUOTED,
        ]
    )
)
# An error in a file begins with the file's name, and one in an argument with the keyword.
_ARGUMENT = re.compile(r"(\w+) =(?= )")


def in_flags(message: str, args: argparse.Namespace) -> str:
    """Return a message with `--max-time` for `max_time`, `--method naive` for `method="naive"`."""

    def reword(match: re.Match[str]) -> str:
        if name := match["choice"]:
            command = "" if name in args else "slaq run with "
            return f"{command}{flag(name)} {match['value']}"
        if name := match["reader"]:
            return flag(name) + " " + re.sub('[{}"]', "", match["given"]).replace(": ", "=")
        if name := match["keyword"]:
            return flag(name) if name in args else match[0]
        return match[0] if match[0].startswith(("'", '"')) else ""

    if (argument := _ARGUMENT.match(message)) and argument[1] in args:
        message = flag(argument[1]) + message[argument.end() :]
    return _WORDS.sub(reword, message)


def flag(keyword: str) -> str:
    return f"--{keyword.replace('_', '-')}"
