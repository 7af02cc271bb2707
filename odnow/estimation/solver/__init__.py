"""Bounded least squares against a prior whose errors are correlated. It knows nothing of roads."""
