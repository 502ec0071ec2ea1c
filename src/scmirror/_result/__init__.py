"""A result: its record, the genes selected from it, its storage, and the view through which it is read."""
