"""Version numbers."""

__version__ = "0.1.0"

# Raise this with any change that gives other counts for the same seed. Processes with different
# numbers refuse to work together, and a checkpoint records the one that began it.
STREAM_VERSION = 6
