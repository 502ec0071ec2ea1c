"""Arrays as the numerical core sees them: a matrix in row chunks, and sets of its cells."""
