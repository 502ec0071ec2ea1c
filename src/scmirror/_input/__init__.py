"""From an AnnData and the user's options to checked arrays. Only `sweep` sees the AnnData, and nothing writes to it."""

from .survey import survey
from .sweep import read

__all__ = ["read", "survey"]
