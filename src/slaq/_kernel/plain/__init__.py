"""Runs of one node under the true law."""
