"""What sampled trips tell: the pattern of pairs, the routes taken, and travel times."""
