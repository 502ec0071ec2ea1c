"""A stored result, as `get`, `pl` and the command read it."""
