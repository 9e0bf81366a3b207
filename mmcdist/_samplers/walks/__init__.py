"""Enrichment scores of random gene sets."""
