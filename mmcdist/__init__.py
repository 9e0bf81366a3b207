"""Guaranteed classification of multiple Monte Carlo tests."""
