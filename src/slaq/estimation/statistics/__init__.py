"""From a run's sums to an interval, and when to stop."""
