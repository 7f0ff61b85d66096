"""The kernel of the fast path, for one server and Poisson arrivals."""
