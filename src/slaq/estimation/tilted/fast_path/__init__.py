"""The fast path of `tilted`: excursions from a nominal path, on the ports that it lists."""
