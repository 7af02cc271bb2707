"""Redis: where the API and the workers meet. Every write is one atomic step."""
