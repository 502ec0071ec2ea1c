"""From an AnnData and the user's options to checked arrays. Only `sweep` sees the AnnData, and nothing writes to it."""

from .survey import survey
from .sweep import check_found_clusters, read

__all__ = ["check_found_clusters", "read", "survey"]
