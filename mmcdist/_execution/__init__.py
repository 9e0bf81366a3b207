"""Cuts rounds into tasks, and runs them on threads or on Dask."""
