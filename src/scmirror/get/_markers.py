"""Marker lists."""

from anndata import AnnData

from .._base.checks import check_count
from .._base.types import TableLevel
from .._result.keys import DEFAULT_KEY
from .._result.view import View


def markers(
    adata: AnnData,
    n_genes: int | None = None,
    *,
    specific: bool = False,
    level: TableLevel = "clusters",
    key: str = DEFAULT_KEY,
    gene_symbols: str | None = None,
) -> dict[str, list[str]]:
    """Each group's selected genes that are higher in it, best first.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de`. Genes removed since then are left out.
    n_genes
        At most this many per group; all by default.
    specific
        Only the genes that are higher in a group than in each other state, type, or state of its type. It needs a run
        with ``groupby``. The FDR is controlled across all lists of the level together.
    level
        ``"clusters"``, ``"types"``, or ``"states"`` for the states within each type: see :doc:`/markers`.
    key
        The ``key_added`` of the run.
    gene_symbols
        A column of ``var`` to take the names from.

    Returns
    -------
    ``{group: [genes]}``, as :func:`scanpy.pl.dotplot` and enrichment tools take it. A group with no such
    gene is left out. Along a pseudotime the groups are ``"rising"`` and ``"falling"``.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata)
    >>> max(len(genes) for genes in scm.get.markers(adata, n_genes=3).values())
    3
    """
    if n_genes is not None:
        check_count("n_genes", n_genes, 1)
    view = View.of(adata, key, gene_symbols, level=level)
    if specific:
        view = view.only_specific()
    lists = {name: list(dict.fromkeys(view.higher(side)))[:n_genes] for name, side in view.sides().items()}
    return {name: genes for name, genes in lists.items() if genes}
