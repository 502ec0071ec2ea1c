"""The three models of Wang, Lin and Zhao (2024), section 4."""

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse, special

from .._base.checks import check_count, check_level, generator
from .._base.types import Array

# As in the paper.
_BASE_MEAN = 3


def gaussian(
    n_cells: int = 1000,
    n_genes: int = 2000,
    *,
    n_markers: int | None = None,
    effect: float = 0.5,
    correlation: float = 0.0,
    noise: float = 0.1,
    share: float = 0.5,
    rng: int | np.random.Generator | None = 0,
) -> AnnData:
    """Two groups of Gaussian values with unit variance.

    Parameters
    ----------
    n_cells, n_genes
        The shape.
    n_markers
        How many of the first genes differ; a tenth by default.
    effect
        How much higher a marker's mean is in group ``"1"``. At 0 no gene differs.
    correlation
        Between neighbouring genes; it falls geometrically with their distance.
    noise
        The standard deviation of independent noise that is added to each mean.
    share
        A cell's chance to be in group ``"1"``.
    rng
        A seed or a generator.

    Returns
    -------
    Dense values, with the truth in ``obs["group"]``, ``var["marker"]`` and ``var["effect"]``.

    Examples
    --------
    >>> int(scm.datasets.gaussian(100, 50).var["marker"].sum())
    5
    """
    random, effects = generator(rng), _effects(n_cells, n_genes, n_markers, effect, correlation, noise)
    group = draw_groups(n_cells, share, random)
    values = np.outer(group, effects) + noise * random.standard_normal((n_cells, n_genes))
    values += _correlated(n_cells, n_genes, correlation, random)
    return _annotated(values.astype(np.float32), effects, group=as_groups(group))


def poisson(
    n_cells: int = 1000,
    n_genes: int = 2000,
    *,
    n_markers: int | None = None,
    effect: float = 0.5,
    correlation: float = 0.0,
    noise: float = 0.1,
    share: float = 0.5,
    rng: int | np.random.Generator | None = 0,
) -> AnnData:
    """Two groups of Poisson counts with mean 3, correlated through a Gaussian copula.

    The parameters are those of :func:`gaussian`, with ``effect`` and ``noise`` on the natural log of the mean.

    Returns
    -------
    Sparse counts, with the truth in ``obs["group"]``, ``var["marker"]`` and ``var["effect"]``.

    Examples
    --------
    >>> scm.datasets.poisson(100, 50, correlation=0.5).shape
    (100, 50)
    """
    random, effects = generator(rng), _effects(n_cells, n_genes, n_markers, effect, correlation, noise)
    group = draw_groups(n_cells, share, random)
    return _annotated(_counts(np.outer(group, effects), correlation, noise, random), effects, group=as_groups(group))


def trajectory(
    n_cells: int = 1000,
    n_genes: int = 2000,
    *,
    n_markers: int | None = None,
    effect: float = 0.3,
    correlation: float = 0.0,
    noise: float = 0.1,
    rng: int | np.random.Generator | None = 0,
) -> AnnData:
    """Counts as in :func:`poisson`, whose markers' log mean rises by ``effect`` per unit of a normal pseudotime.

    Returns
    -------
    Sparse counts, with the truth in ``obs["pseudotime"]``, ``var["marker"]`` and ``var["effect"]``.

    Examples
    --------
    >>> scm.datasets.trajectory(100, 50).obs.columns.tolist()
    ['pseudotime']
    """
    random, effects = generator(rng), _effects(n_cells, n_genes, n_markers, effect, correlation, noise)
    time = random.standard_normal(n_cells)
    time -= time.mean()
    return _annotated(_counts(np.outer(time, effects), correlation, noise, random), effects, pseudotime=time)


def draw_groups(n_cells: int, share: float, rng: np.random.Generator) -> Array:
    check_level("share", share)
    return rng.random(n_cells) < share


def as_groups(group: Array) -> pd.Categorical:
    return pd.Categorical.from_codes(group.astype(int), pd.Index(["0", "1"], dtype=object))


def _effects(
    n_cells: int, n_genes: int, n_markers: int | None, effect: float, correlation: float, noise: float
) -> Array:
    check_count("n_cells", n_cells, 1)
    check_count("n_genes", n_genes, 1)
    n_markers = n_genes // 10 if n_markers is None else n_markers
    check_count("n_markers", n_markers, 0)
    if n_markers > n_genes:
        raise ValueError(f"n_markers must be at most n_genes, {n_genes}; got {n_markers}.")
    if not -1 < correlation < 1:
        raise ValueError(f"correlation must be between -1 and 1, both excluded; got {correlation!r}.")
    if not (np.isfinite(effect) and 0 <= noise < np.inf):
        raise ValueError(f"effect must be finite, and noise finite and at least 0; got {effect!r} and {noise!r}.")
    return np.where(np.arange(n_genes) < n_markers, float(effect), 0.0)


def _correlated(n_cells: int, n_genes: int, correlation: float, rng: np.random.Generator) -> Array:
    """Standard normal values, autoregressive along the genes."""
    by_gene = rng.standard_normal((n_genes, n_cells))
    for gene in range(1, n_genes if correlation else 0):
        by_gene[gene] = correlation * by_gene[gene - 1] + np.sqrt(1 - correlation**2) * by_gene[gene]
    return by_gene.T


def _counts(log_change: Array, correlation: float, noise: float, rng: np.random.Generator) -> sparse.csr_matrix:
    means = _BASE_MEAN * np.exp(log_change + noise * rng.standard_normal(log_change.shape))
    if not correlation:
        return sparse.csr_matrix(rng.poisson(means).astype(np.float32))
    normal = np.clip(_correlated(*log_change.shape, correlation, rng), -7, 7).ravel()  # type: ignore[call-arg, arg-type]
    return sparse.csr_matrix(poisson_quantile(normal, means.ravel()).reshape(means.shape).astype(np.float32))


def poisson_quantile(normal: Array, means: Array) -> Array:
    """The Poisson quantiles at the normal scores; scipy's `ppf` would take most of a simulation's time."""
    level = special.ndtr(normal)
    # Start just below the Cornish-Fisher approximation, and step up.
    counts = np.maximum(0, np.floor(means + np.sqrt(means) * normal + np.minimum(normal**2 - 1, 0) / 6 - 1))
    short = np.arange(len(counts))
    while len(short := short[special.pdtr(counts[short], means[short]) < level[short]]):
        counts[short] += 1
    return counts


def _annotated(values: Array | sparse.csr_matrix, effects: Array, **truth: object) -> AnnData:
    cells = pd.Index([f"cell{index}" for index in range(values.shape[0])], dtype=object)
    genes = pd.Index([f"gene{index}" for index in range(values.shape[1])], dtype=object)
    var = pd.DataFrame({"marker": effects != 0, "effect": effects}, index=genes)
    return AnnData(values, obs=pd.DataFrame(truth, index=cells), var=var)
