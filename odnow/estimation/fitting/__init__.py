"""The bi-level fit of one horizon: load, linearize, solve, and judge the detectors."""
