"""Keeps a run on disk, as Zarr."""
