"""The estimators: one module a method, and the parts that they share."""
