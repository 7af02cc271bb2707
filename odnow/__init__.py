"""Real-time origin-destination road demand from streaming detector counts."""
