"""From an AnnData and the user's options to checked arrays. Nothing here writes to the AnnData."""
