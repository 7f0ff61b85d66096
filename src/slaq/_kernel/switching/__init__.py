"""The cycles of `switching`."""
