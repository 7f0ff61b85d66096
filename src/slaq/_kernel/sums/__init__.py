"""What a run adds up for Python."""
