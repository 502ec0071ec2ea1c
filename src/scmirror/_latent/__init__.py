"""One half's cells in, clusters or a pseudotime out."""
