"""Sums of a random subset of whole numbers."""
