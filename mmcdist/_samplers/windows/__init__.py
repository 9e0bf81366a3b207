"""Shuffles of a phenotype, against the best of the variants in a window."""
