"""Clusters with no resolution to choose."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .._base.checks import as_list
from .._base.types import Inclusion, Rule
from .._engine.running import Running
from .._input.options import Options
from .._questions import FIND_CLUSTERS
from .._result.keys import DEFAULT_KEY
from ..steps import TestStep
from ._run import run

if TYPE_CHECKING:
    from distributed import Client


def find_clusters(
    adata: AnnData,
    *,
    restrict_to: tuple[str, Sequence[str | int] | str | int] | None = None,
    batch_key: str | None = None,
    covariates: str | Sequence[str] | None = None,
    split_by: str | None = None,
    test: Literal["auto", "score", "t-test", "welch", "wilcoxon", "poisson", "negbinom"] | TestStep = "auto",
    normalize: Literal["auto", "pearson_residuals", "log1p", "none"] = "auto",
    size_factors: Literal["robust", "total", "none"] = "robust",
    whiten: bool | ArrayLike = False,
    fdr: float = 0.05,
    min_logfoldchange: float = 0.0,
    n_splits: int = 10,
    rule: Rule = "stable",
    inclusion: Inclusion = "weighted",
    layer: str | None = None,
    use_raw: bool | None = None,
    mask_obs: str | ArrayLike | None = None,
    mask_var: str | ArrayLike | None = None,
    n_pcs: int | None = None,
    max_fit_cells: int | None = None,
    key_added: str = DEFAULT_KEY,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> None:
    """Find the finest reproducible clusters, with their verdicts, markers and tree.

    There is no resolution to choose, and cells with no structure give one cluster. The clusters are made from all
    cells, so their markers are selected by data splitting, as for your own labels. See :doc:`/clusters`.

    Parameters
    ----------
    adata
        Raw counts are best. It needs no PCs and no neighbours.
    restrict_to
        A column of ``obs`` and some of its labels, as in :func:`scanpy.tl.leiden`. Only those cells are clustered.
        With ``("leiden", ["3"])`` they get ``"3,0"``, ``"3,1"``, ..., and all other cells keep their labels.
        So do cells that are left out, as by ``mask_obs``. All the labels are then judged together. If you have named
        the types in ``obs["mds_de_types"]``, only the cells that were clustered can change their type.
    max_fit_cells
        The size of the sample in which the clusters are looked for, by default 6,000, and of each half's sample.
        A smaller sample is faster, but gives fewer and coarser clusters.
    batch_key, covariates, split_by, test, normalize, size_factors, whiten, fdr, min_logfoldchange, n_splits
        As in :func:`mds_de`.
    rule, inclusion, layer, use_raw, mask_obs, mask_var, n_pcs, key_added, rng, n_jobs, client, progress
        As in :func:`mds_de`.

    Returns
    -------
    Nothing. For ``key_added="mds_de"`` it sets what :func:`mds_de` does with ``groupby``, and:

    ``obs["mds_de_clusters"]``
        Each cell's cluster, from ``"0"`` for the largest.
    ``obs["mds_de_types"]``
        Each cell's type, as :func:`~scmirror.get.merged_labels` gives it.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.find_clusters(adata)
    >>> adata.obs["mds_de_clusters"].cat.categories.tolist()
    ['0', '1']
    """
    restriction = _restriction(restrict_to)
    options = Options(
        groupby=None if restriction is None else restriction[0],
        test=test,
        normalize=normalize,
        size_factors=size_factors,
        whiten=whiten,
        fdr=fdr,
        min_logfoldchange=min_logfoldchange,
        n_splits=n_splits,
        rule=rule,
        inclusion=inclusion,
        batch_key=batch_key,
        covariates=covariates,
        split_by=split_by,
        layer=layer,
        use_raw=use_raw,
        mask_obs=mask_obs,
        mask_var=mask_var,
        n_pcs=n_pcs,
        max_fit_cells=max_fit_cells,
        rng=rng,
        restrict_to=restriction,
    )
    run(adata, FIND_CLUSTERS, options, Running(n_jobs, client, progress, options.user_steps), key_added)


def _restriction(restrict_to: Any) -> list[Any] | None:
    """The column, and then its labels."""
    if restrict_to is None:
        return None
    if not isinstance(restrict_to, tuple | list) or len(restrict_to) != 2 or not as_list(restrict_to[1]):
        raise ValueError(
            f"restrict_to must be a column and some of its labels, as in ('leiden', ['3']); got {restrict_to!r}."
        )
    return [restrict_to[0], *as_list(restrict_to[1])]
