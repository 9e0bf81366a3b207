"""What users get back, and the words that explain it."""
