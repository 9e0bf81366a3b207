"""Compiled loops over plain arrays. They release the GIL, and only they import Numba."""
