"""Networks, detectors, demand, readings and results, as plain arrays in SI units."""
