"""Tools: they write their results into the AnnData."""

from ._export import to_rank_genes_groups
from ._find_clusters import find_clusters
from ._find_programs import find_programs
from ._mds_de import mds_de
from ._rank_genes_groups import rank_genes_groups
from ._reselect import reselect

__all__ = ["find_clusters", "find_programs", "mds_de", "rank_genes_groups", "reselect", "to_rank_genes_groups"]
