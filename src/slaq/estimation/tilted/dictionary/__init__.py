"""The candidate components of a sampling law, and variations on them."""
