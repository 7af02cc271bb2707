"""Routes, network loading, equilibrium, and the response of detectors to demand."""
