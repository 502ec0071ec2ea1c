"""From what the halves found to a result, and between a result and an AnnData."""
