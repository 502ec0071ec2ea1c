"""Read a stored result as tables, marker lists and labels."""

from ._markers import markers
from ._merged import merged_labels
from ._tables import cluster_pairs, mds_de_df, mds_de_summary
from ._tree import cluster_tree

__all__ = ["cluster_pairs", "cluster_tree", "markers", "mds_de_df", "mds_de_summary", "merged_labels"]
