"""Looks at the data for signs that a test doesn't hold its level. No count depends on it."""
