"""Blocks in, counts out. A sampler is all that a worker knows of a test."""
