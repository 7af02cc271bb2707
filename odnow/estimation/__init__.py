"""Estimators: pure functions from a scenario, a state and readings to demand."""
