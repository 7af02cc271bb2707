"""Stages, one after another: their state, what they learn, and what they publish."""
