"""The public tests, one to a file. Each writes its input as a spec, and names its statistics."""
