"""Formats of readings. Each reader turns its format into a `Parsed`."""
