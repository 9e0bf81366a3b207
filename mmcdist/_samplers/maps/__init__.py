"""Resamples that give every row's statistic at once."""
