"""Gene programs, with no number to choose."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .._engine.running import Running
from .._input.options import Options
from .._questions import PROGRAMS
from .._result.keys import PROGRAMS_KEY
from ._run import run

if TYPE_CHECKING:
    from distributed import Client


def find_programs(
    adata: AnnData,
    groupby: str | None = None,
    *,
    batch_key: str | None = None,
    covariates: str | Sequence[str] | None = None,
    split_by: str | None = None,
    fdr: float = 0.05,
    n_splits: int = 10,
    size_factors: Literal["robust", "total", "none"] = "robust",
    layer: str | None = None,
    use_raw: bool | None = None,
    mask_obs: str | ArrayLike | None = None,
    mask_var: str | ArrayLike | None = None,
    n_pcs: int | None = None,
    max_fit_cells: int | None = None,
    key_added: str = PROGRAMS_KEY,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> None:
    """Find the sets of genes that rise together, such as the cell cycle or a response to interferon.

    Programs are fitted in two random halves of the cells, and those found in both are kept. So you don't choose their
    number. The FDR is controlled within each program's list of genes. See :doc:`/programs`.

    Parameters
    ----------
    adata
        Raw counts are best. It needs no PCs and no neighbours.
    groupby
        A column of ``obs`` with your cell types. Differences between the types are removed, so you get the programs
        within types.
    n_pcs
        The most programs that can be found; 25 by default.
    batch_key, covariates, split_by, fdr, n_splits, size_factors, layer, use_raw, mask_obs, mask_var, max_fit_cells
        As in :func:`mds_de`.
    key_added, rng, n_jobs, client, progress
        As in :func:`mds_de`.

    Returns
    -------
    Nothing. For ``key_added="mds_programs"`` it sets the columns of ``var`` that :func:`mds_de` does, and:

    ``obsm["mds_programs"]``
        A DataFrame with each cell's score in each program, in standard deviations. A program is named after its top
        three genes, and the strongest comes first.
    ``obsm["mds_programs_activity"]``
        The mean log expression of each program's top genes. Unlike the scores, it can be compared between types.
    ``uns["mds_programs"]``
        The full result. Read it with ``key="mds_programs"`` in :func:`~scmirror.get.markers`,
        :func:`~scmirror.get.mds_de_df` and :func:`~scmirror.get.mds_de_summary`.

    Examples
    --------
    >>> adata = scm.datasets.trajectory(n_cells=400, n_genes=500, n_markers=50, effect=0.5)
    >>> scm.tl.find_programs(adata)
    >>> adata.obsm["mds_programs"].shape
    (400, 1)
    """
    options = Options(
        groupby=groupby,
        fdr=fdr,
        n_splits=n_splits,
        size_factors=size_factors,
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
    )
    run(adata, PROGRAMS, options, Running(n_jobs, client, progress, {}), key_added)
