"""A question comes in, a method is chosen, and an `Estimate` goes out."""
