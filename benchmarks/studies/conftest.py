"""The studies run as the tests do, with the fixtures of tests/conftest.py."""

from conftest import *  # noqa: F403
