"""From an AnnData and the user's options to checked arrays. Nothing here writes to the AnnData.

`read` takes all that a run needs from the object, and `first_pass` then goes over the matrix once.
"""
