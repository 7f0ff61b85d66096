"""Runs of a network under the true law."""
