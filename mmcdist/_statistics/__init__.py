"""Observed statistics and their cutoffs, and the choice of a sampler for each."""
