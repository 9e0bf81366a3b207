"""One form for a matrix and what is known of its samples, from a file or from Python."""
