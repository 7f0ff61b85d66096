"""Models as plain data: immutable, picklable and checked when built."""
