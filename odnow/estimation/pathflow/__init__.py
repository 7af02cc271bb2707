"""The offline estimator of path flows."""
