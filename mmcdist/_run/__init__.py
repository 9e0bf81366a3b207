"""The one run loop, and the ways to start it: blocking, or inside the scheduler."""
