"""The drop-in for `sc.tl.rank_genes_groups`."""

import warnings
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from numpy.typing import ArrayLike

from .._association import COUNT_TESTS
from .._base.checks import check_choice, check_count, check_key
from .._base.frames import as_labels, column, frame
from .._base.log import tell, warn
from .._input.arrays import layer_names
from .._input.read import raw_has_more_genes
from .._result import store
from .._result.keys import DEFAULT_KEY
from .._result.message import sentence
from .._result.view import View
from . import _scanpy_arguments as scanpys
from ._export import check_names, whole_layout, write_dendrogram, write_layout
from ._mds_de import mds_de

# scanpy's "t-test" is Welch's.
_METHODS = {"t-test": "welch", "t-test_overestim_var": "welch", "wilcoxon": "wilcoxon", "wilcoxon_illico": "wilcoxon"}
_OUR_TESTS = ("score", "welch", "poisson", "negbinom")


def rank_genes_groups(
    adata: AnnData,
    groupby: Any,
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
    use: Any = None,
    mask: Any = None,
    out: bool = False,
    mean_in_log_space: bool | None = None,
    key: str = DEFAULT_KEY,
    **options: Any,
) -> AnnData | dict[str, Any] | None:
    """Run :func:`mds_de`, and write the result where :func:`scanpy.tl.rank_genes_groups` would.

    Change ``sc`` to ``scm`` in that one line, and scanpy's tables, filters and plots work as before.
    :doc:`/markers` says what each field holds.

    Parameters
    ----------
    adata, groupby, groups, reference, layer, mask_var
        As in scanpy and in :func:`mds_de`.
    method
        ``"t-test"`` and ``"wilcoxon"`` are scanpy's statistics, within each half. By default the score test
        is used, which suits counts better. The other tests of :func:`mds_de` work too.
    n_genes
        Write only each group's top genes; all by default, or with -1.
    use_raw
        As in :func:`mds_de`. By default ``.raw`` is tested if it has more genes than ``X``, or if ``X`` is scaled.
    pts
        Also write the share of cells that express each gene.
    key_added
        Where in ``uns`` to write scanpy's layout. An earlier result there is replaced.
    copy
        Work on a copy, and return it.
    rankby_abs
        Order by the size of the scores, so that genes that are lower in a group are on top too.
    tie_correct, corr_method
        Accepted for compatibility with scanpy. Ties are always corrected, and there are no p-values to adjust.
    use, mask
        As in scanpy 1.13: the matrix, such as ``"layers.counts"`` or ``A.layers["counts"]``, and the genes, such as
        ``"var.keep"``, ``A.var["keep"]`` or booleans. They stand for ``layer`` and ``mask_var``.
    out
        Return scanpy's layout, and leave ``adata`` as it is.
    mean_in_log_space
        Fold changes are always ratios of mean counts, as with ``False``. ``True`` gives a warning that says so.
    key
        Where to store scmirror's own result: the ``key_added`` of :func:`mds_de`.
    **options
        Any other option of :func:`mds_de`, such as ``fdr``, ``min_logfoldchange`` or ``batch_key``.

    Returns
    -------
    The layout if ``out`` is set, or the copy if ``copy`` is, else nothing. It sets what :func:`mds_de` does, and:

    ``uns["rank_genes_groups"]``
        ``names``, ``scores``, ``logfoldchanges``, ``pvals`` (all NaN) and ``pvals_adj`` (the q-values), with
        every gene for every group.
    ``obs[groupby]``
        Text is made categorical, without unused categories, as scanpy's plots need it. Other labels, such as
        numbers, stay as they are: the layout then names a copy of them as text, ``obs[f"{key}_{groupby}"]``.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.rank_genes_groups(adata, "group")
    >>> len(sc.get.rank_genes_groups_df(adata, "1", pval_cutoff=0.05)) >= 50
    True
    """
    store.check_adata(adata)
    if not isinstance(out, bool | np.bool_):
        raise TypeError(
            f"out must be True, to return the layout, or False; got {out!r}. Name its place with key_added."
        )
    groupby, mask_var = scanpys.obs_column(groupby, adata), scanpys.gene_mask(mask, mask_var, adata)
    layer, use_raw = scanpys.matrix(use, layer, use_raw)
    rankby_abs = not options.pop("only_positive", not rankby_abs)
    key_added = "rank_genes_groups" if key_added is None else key_added
    check_key("key_added", key_added)
    if key_added == key:
        raise ValueError(f"key_added and key are both {key!r}, and two results can't share a name. Change one of them.")
    if isinstance(n_genes, int | np.integer) and n_genes == -1:
        n_genes = None
    if n_genes is not None:
        check_count("n_genes", n_genes, 1)
    if method is not None:
        if "test" in options:
            raise ValueError("method and test both name the statistic. Pass one of them.")
        check_choice("method", method, [*_METHODS, *_OUR_TESTS])
        options["test"] = _METHODS.get(method, method)
        if options.get("min_logfoldchange") and options["test"] not in COUNT_TESTS:
            raise ValueError(
                f"min_logfoldchange needs a test of counts, and method={method!r} has no fold change in it. "
                "Leave method out, or write method='score'."
            )
    labels = as_labels(column(frame(adata, "obs"), "groupby", groupby))
    check_names(labels.categories)
    if mean_in_log_space:
        warn(
            "mean_in_log_space=True has no meaning here: fold changes are ratios of mean counts, which scanpy's "
            "means of logs only approximate. Leave it out."
        )

    if use_raw is None and layer is None and raw_has_more_genes(adata):
        use_raw = True

    adata = _sharing_matrices(adata) if out else adata.copy() if copy else adata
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
    view = View.of(adata, key, needs_cells=True)
    layout = whole_layout(view, n_genes=n_genes, pts=pts, by_size=rankby_abs)
    tell(sentence(view.result))
    if out:
        return layout
    layout["params"]["groupby"] = _make_plottable(adata, groupby, labels, key)
    write_layout(adata, key_added, layout)
    write_dendrogram(adata, view, layout["params"]["groupby"])
    return adata if copy else None


def _sharing_matrices(adata: AnnData) -> AnnData:
    """An object that a result can be written to, at the cost of no matrix."""
    parts = {axis: frame(adata, axis).copy() for axis in ("obs", "var")}
    layers = {name: adata.layers[name] for name in layer_names(adata)}
    raw = None if adata.raw is None else {"X": adata.raw.X, "var": frame(adata.raw, "var")}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(Variable|Observation) names are not unique")
        return AnnData(adata.X, **parts, layers=layers, obsm=dict(adata.obsm), uns=dict(adata.uns), raw=raw)


def _make_plottable(adata: AnnData, groupby: str, labels: pd.Categorical, key: str) -> str:
    """scanpy's plots need categories that are text, as the layout's fields are, and fail on one that has no cells.

    Returns the column that has them.
    """
    used, colors = labels.remove_unused_categories(), adata.uns.get(f"{groupby}_colors")
    if used.categories.equals(getattr(adata.obs[groupby].dtype, "categories", None)):
        return groupby
    is_text = all(isinstance(label, str) for label in pd.Categorical(adata.obs[groupby]).categories)
    name = groupby if is_text else f"{key}_{groupby}"
    adata.obs[name] = used
    if colors is not None and len(colors) == len(labels.categories):
        adata.uns[f"{name}_colors"] = np.asarray(colors)[labels.categories.isin(used.categories)]
    return name
