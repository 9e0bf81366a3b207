"""The algorithm. No I/O, no clock, no randomness."""
