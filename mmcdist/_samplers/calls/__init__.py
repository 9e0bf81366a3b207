"""Samplers that call a user's function."""
