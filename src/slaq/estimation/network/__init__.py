"""End-to-end questions about a network."""
