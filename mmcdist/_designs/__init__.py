"""The public tests. Each turns a user's data into a recipe, and a recipe into a sampler."""
