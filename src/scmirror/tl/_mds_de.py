"""The main tool."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, TypeAlias

import numpy as np
from anndata import AnnData
from numpy.typing import ArrayLike

from .._base.types import Inclusion, Rule
from .._engine.running import Running
from .._input.options import Options
from .._questions import question_of
from .._result.keys import DEFAULT_KEY
from ..steps import LatentStep, TestStep
from ._run import run

if TYPE_CHECKING:
    from distributed import Client

_Latent: TypeAlias = Literal["leiden", "kmeans", "pca", "dpt"] | LatentStep
_Label: TypeAlias = str | int


def mds_de(
    adata: AnnData,
    groupby: str | None = None,
    *,
    types: str | None = None,
    groups: _Label | Sequence[_Label] | None = None,
    reference: _Label = "rest",
    latent: _Latent | tuple[_Latent, _Latent] = "leiden",
    test: Literal["auto", "score", "t-test", "welch", "wilcoxon", "poisson", "negbinom", "spline"] | TestStep = "auto",
    normalize: Literal["auto", "pearson_residuals", "log1p", "none"] = "auto",
    size_factors: Literal["robust", "total", "none"] = "robust",
    whiten: bool | ArrayLike = False,
    fdr: float = 0.05,
    min_logfoldchange: float = 0.0,
    n_splits: int = 10,
    rule: Rule = "stable",
    inclusion: Inclusion = "weighted",
    batch_key: str | None = None,
    covariates: str | Sequence[str] | None = None,
    split_by: str | None = None,
    root: str | int | tuple[str, _Label] | Mapping[str, _Label] | None = None,
    pseudotime: str | None = None,
    lineages: str | None = None,
    layer: str | None = None,
    use_raw: bool | None = None,
    mask_obs: str | ArrayLike | None = None,
    mask_var: str | ArrayLike | None = None,
    n_pcs: int | None = None,
    n_neighbors: int = 15,
    max_fit_cells: int | None = None,
    key_added: str = DEFAULT_KEY,
    rng: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    client: "Client | None" = None,
    progress: bool | None = None,
) -> None:
    """Find the genes that differ between clusters, or along a pseudotime, at a controlled false discovery rate.

    The cells are split at random into two halves, and each half is clustered and tested separately. Genes that agree
    between the halves over several splits are selected (Wang, Lin and Zhao, 2024). For advice on the options, see
    :doc:`/markers` and :doc:`/inputs`.

    With ``groupby`` one run gives the markers of the clusters, of their types, and of the states within each type.
    There the halves are not fully independent, since your labels choose the cells that each half tests. So the error
    rate is measured, and not proved: see :doc:`/method`.

    Parameters
    ----------
    adata
        Raw counts are best. Log-normalised and scaled values are recognised: see :doc:`/inputs`.
    groupby
        A column of ``obs`` with your clusters. Without it, two groups or a pseudotime are found.
    types
        A column of ``obs`` with your own types, to use in place of ours. Each cluster must lie in one of them.
    groups
        The labels or lineages to test; all by default. The FDR is controlled within each comparison.
    reference
        What to compare each group with: ``"rest"``, ``"nearest"`` or a label. With ``lineages``, the lineage that
        the others are compared with, at equal pseudotime.
    latent
        What each half looks for: clusters (``"leiden"``, ``"kmeans"``), a pseudotime (``"pca"``, ``"dpt"``),
        or what a :class:`~scmirror.steps.LatentStep` returns. With ``groupby`` both kinds of clusters mean a
        hierarchy of the half's cells. A pair gives each half its own method.
    test
        The statistic, or a :class:`~scmirror.steps.TestStep`. ``"auto"`` is ``"score"``, or ``"t-test"`` for
        scaled values.
    normalize
        For the embedding only. ``"auto"`` is ``"pearson_residuals"``, and ``"none"`` for scaled values.
    size_factors
        For the test. ``"robust"`` corrects the cells' totals for the markers in them, and assumes that most
        genes don't differ.
    whiten
        ``True`` gives a half's PCs equal variance; a genes x genes covariance whitens before the PCA.
    fdr
        The target false discovery rate.
    min_logfoldchange
        Test for a log2 fold change above this value, so 1 asks for more than twofold. It needs groups, and the
        test ``"score"``, ``"poisson"`` or ``"negbinom"``.
    n_splits
        How many times to split. 1 is the paper's single data splitting.
    rule, inclusion
        See :func:`scmirror.stats.select`.
    batch_key, covariates
        Columns of ``obs`` to adjust for, in both the PCA and the test.
    split_by
        A column of ``obs`` with donors, samples or tiles. All cells of one such unit go to the same half.
    root
        Where a pseudotime starts: ``(column, label)``, a label that only one column has, a boolean column,
        a gene that is highest at the start, or a cell's position. By default ``uns["iroot"]``, if set.
    pseudotime
        A column of ``obs`` with your own pseudotime: find the genes that change along it.
    lineages
        With ``pseudotime``: an entry of ``obsm`` with a mask or fate probabilities for each lineage, or a
        column of ``obs`` with labels. Each lineage is a comparison.
    layer
        Use this layer in place of ``X``.
    use_raw
        ``True`` tests ``.raw``, and ``False`` tests only ``X`` or ``layer``. By default ``X`` is tested,
        unless it is scaled and a layer or ``.raw`` holds counts or log-normalised values.
    mask_obs, mask_var
        Booleans, or the name of a boolean column: analyse only these cells or genes.
    n_pcs
        PCs per embedding: 10 by default, 20 with ``groupby`` (more for over 100 labels), and up to 30 with
        ``lineages``.
    n_neighbors
        For ``"leiden"`` and ``"dpt"``.
    max_fit_cells
        Fit each half's PCA and clusters on at most this many cells. All cells are then assigned and tested.
        The default is 3,000, and with ``groupby`` up to 10,000, so that each label has 100.
    key_added
        The prefix of all that is written. An earlier result with this key is replaced whole.
    rng
        A seed or a generator.
    n_jobs
        Threads, counted as in joblib; by default all cores that the process may use. Callables run one
        at a time. It never changes the result.
    client
        Run the halves on this Dask cluster.
    progress
        Show a bar: by default on long work in a notebook or a terminal.

    Returns
    -------
    Nothing. For ``key_added="mds_de"`` it sets:

    ``var["mds_de_selected"]``
        Whether the gene was selected, in any comparison.
    ``var["mds_de_inclusion_rate"]``, ``var["mds_de_mirror"]``
        Its inclusion rate and mean mirror statistic, the largest over the comparisons. Neither is a p-value.
    ``var["mds_de_position"]``
        Its place in the stored arrays, or -1 outside ``mask_var``.
    ``obs["mds_de_group"]`` or ``obs["mds_de_pseudotime"]``
        Without ``groupby``, each cell's consensus: ``"1"`` for the smaller group and ``"0"``, or from 0 to 1.
    ``obs["mds_de_types"]``
        With ``groupby``, each cell's type, unless this column is an input. Rename its categories to name the types.
    ``uns["mds_de_dendrogram"]``
        With ``groupby``, the clusters' tree, for ``dendrogram=`` in scanpy's plots.
    ``uns["mds_de"]``
        The full result. Read it with :func:`~scmirror.get.mds_de_df` and :func:`~scmirror.get.mds_de_summary`.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata)
    >>> scm.get.mds_de_summary(adata)["verdict"].tolist()
    ['distinct']
    >>> bool(adata.var["mds_de_selected"][adata.var["marker"]].all())
    True
    """
    options = Options(
        groupby=groupby,
        types=types,
        groups=groups,
        reference=reference,
        latent=latent,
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
        root=root,
        pseudotime=pseudotime,
        lineages=lineages,
        layer=layer,
        use_raw=use_raw,
        mask_obs=mask_obs,
        mask_var=mask_var,
        n_pcs=n_pcs,
        n_neighbors=n_neighbors,
        max_fit_cells=max_fit_cells,
        rng=rng,
    )
    run(adata, question_of(options), options, Running(n_jobs, client, progress, options.user_steps), key_added)
