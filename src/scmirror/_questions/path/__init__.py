"""What changes along a path? `inferred` finds one, and `guided` follows the user's pseudotime."""
