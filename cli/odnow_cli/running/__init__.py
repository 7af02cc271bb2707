"""Running the service: its processes, its embedded store, and a client of it."""
