"""The drop-in for `sc.tl.rank_genes_groups`."""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from .._checks import check_choice, check_count, check_key
from .._keys import DEFAULT_KEY
from .._result import store
from .._tables import as_labels, column, frame
from .._view import View
from ._export import check_names, whole_layout, write_layout
from ._mds_de import mds_de

# scanpy's "t-test" is Welch's.
_METHODS = {"t-test": "welch", "t-test_overestim_var": "welch", "wilcoxon": "wilcoxon"}
_OUR_TESTS = ("score", "welch", "poisson", "negbinom")


def rank_genes_groups(
    adata: AnnData,
    groupby: str,
    *,
    groups: Literal["all"] | str | int | Sequence[str | int] = "all",
    reference: str | int = "rest",
    method: str | None = None,
    n_genes: int | None = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    mask_var: str | ArrayLike | None = None,
    pts: bool = False,
    key_added: str | None = None,
    copy: bool = False,
    rankby_abs: bool = False,
    tie_correct: bool = True,
    corr_method: str | None = None,
    key: str = DEFAULT_KEY,
    **options: Any,
) -> AnnData | None:
    """Run :func:`mds_de`, and write the result where :func:`scanpy.tl.rank_genes_groups` would.

    Change ``sc`` to ``scm`` in that one line, and scanpy's tables, filters and plots work as before.
    :doc:`/scanpy` says what each field holds.

    Parameters
    ----------
    adata, groupby, groups, reference, layer, mask_var
        As in scanpy and in :func:`mds_de`.
    method
        ``"t-test"`` and ``"wilcoxon"`` are scanpy's statistics, within each half. By default the score test
        is used, which suits counts better. The other tests of :func:`mds_de` work too.
    n_genes
        Write only each group's top genes; all by default.
    use_raw
        As in :func:`mds_de`. Unlike in scanpy, ``.raw`` is tested by default only if ``X`` is scaled.
    pts
        Also write the share of cells that express each gene.
    key_added
        Where in ``uns`` to write scanpy's layout. An earlier result there is replaced.
    copy
        Work on a copy, and return it.
    rankby_abs
        Order by the size of the scores, so that genes that are lower in a group are on top too.
    tie_correct, corr_method
        Accepted so that your line runs. Ties are always corrected, and there are no p-values to adjust.
    key
        Where to store scmirror's own result: the ``key_added`` of :func:`mds_de`.
    **options
        Any other option of :func:`mds_de`, such as ``fdr``, ``min_logfoldchange`` or ``batch_key``.

    Returns
    -------
    The copy if ``copy`` is set, else nothing. It sets what :func:`mds_de` does, and:

    ``uns["rank_genes_groups"]``
        ``names``, ``scores``, ``logfoldchanges``, ``pvals`` (all NaN) and ``pvals_adj`` (the q-values), with
        every gene for every group.
    ``obs[groupby]``
        Made categorical, without unused categories, as scanpy's plots need it.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.rank_genes_groups(adata, "group")
    >>> len(sc.get.rank_genes_groups_df(adata, "1", pval_cutoff=0.05)) >= 50
    True
    """
    store.check_adata(adata)
    key_added = "rank_genes_groups" if key_added is None else key_added
    check_key("key_added", key_added)
    if key_added == key:
        raise ValueError(f"key_added and key are both {key!r}, and two results can't share a name. Change one of them.")
    if n_genes is not None:
        check_count("n_genes", n_genes, 1)
    if method is not None:
        if "test" in options:
            raise ValueError("method and test both name the statistic. Pass one of them.")
        check_choice("method", method, [*_METHODS, *_OUR_TESTS])
        options["test"] = _METHODS.get(method, method)
    labels = as_labels(column(frame(adata, "obs"), "groupby", groupby))
    check_names(labels.categories)

    adata = adata.copy() if copy else adata
    mds_de(
        adata,
        groupby,
        groups=groups,
        reference=reference,
        layer=layer,
        use_raw=use_raw,
        mask_var=mask_var,
        key_added=key,
        **options,
    )
    view = View(adata, key, needs_cells=True)
    write_layout(adata, key_added, whole_layout(view, n_genes=n_genes, pts=pts, by_size=rankby_abs))
    _make_plottable(adata, groupby, labels)
    return adata if copy else None


def _make_plottable(adata: AnnData, groupby: str, labels: pd.Categorical) -> None:
    """scanpy's plots need categories that are text, as the layout's fields are, and fail on one that has no cells."""
    used = labels.remove_unused_categories()
    if used.categories.equals(getattr(adata.obs[groupby].dtype, "categories", None)):
        return
    adata.obs[groupby], colors = used, adata.uns.get(f"{groupby}_colors")
    if colors is not None and len(colors) == len(labels.categories) > len(used.categories):
        adata.uns[f"{groupby}_colors"] = np.asarray(colors)[labels.categories.isin(used.categories)]
