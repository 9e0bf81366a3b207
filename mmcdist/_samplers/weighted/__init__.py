"""Statistics that are functions of a few weighted sums."""
