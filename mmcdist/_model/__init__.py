"""What a test is made of: its samples, its rows as whole numbers, and its resamples."""
