"""Random numbers, laws, memory and containers."""
