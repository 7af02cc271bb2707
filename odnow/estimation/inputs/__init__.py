"""What a stage knows before it loads anything: counts, prior, past, roads and the initial point."""
