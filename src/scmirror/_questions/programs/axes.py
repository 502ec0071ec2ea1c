"""One half's candidate programs: its PCs, rotated, and every gene's statistic for each."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..._association.joint import joint_test
from ..._base.types import Array
from ..._data.cells import Cells, Dataset
from ..._engine.splits import Half
from ..._input.job import Job
from ..._latent.embedding import Embedding, embed
from ..._latent.features import Features
from ..._latent.pca import QUICK_DEPTH
from ..._latent.rotation import promax
from .tuning import TUNING

# A PC this small beside the first holds only rounding error.
_NEGLIGIBLE_SPREAD = 1e-3


@dataclass(frozen=True)
class Axes:
    scores: Array
    """Cells x axes, each with a standard deviation of about 1."""
    statistics: Array
    """Axes x genes."""
    is_variable: Array
    """For each gene, whether the PCs were made from it."""


def find_axes(job: Job, data: Dataset, half: Half) -> Axes:
    """The strata of `data` hold the labels too, so that the types' own differences are taken out."""
    cells, rng = Cells(data, half.rows), np.random.default_rng(half.seed)
    sample = cells.subset(half.sample)
    # Each axis uses up one of the cells' degrees of freedom, and the test needs some.
    n_axes = max(1, min(job.options.n_pcs or TUNING.n_axes, (len(sample) - sample.nuisance.rank) // 2))
    embedding, rotation = sample.fit(partial(_fit, job.normalize, n_axes, rng))
    scores = (embedding.scores if sample is cells else embedding.project(cells)) @ rotation
    statistics = joint_test(cells, scores.astype(np.float64), job.tester.size_factors) if rotation.size else None
    is_variable = np.isin(np.arange(data.n_genes), embedding.features.genes)
    if statistics is None:
        return Axes(np.zeros((len(cells), 0)), np.zeros((0, data.n_genes)), is_variable)
    # The rotation's own error doesn't shrink with more cells, so it is added to the sampling error.
    of_others = np.sqrt(np.maximum(0, (statistics**2).sum(0) - statistics**2))
    return Axes(scores.astype(np.float16), statistics / np.hypot(1, TUNING.rotation_error * of_others), is_variable)


def _fit(normalize: str, n_axes: int, rng: np.random.Generator, cells: Cells) -> tuple[Embedding, Array]:
    """The PCs, and the matrix that turns their scores into those of the rotated axes."""
    # A program may be a dozen abundant genes, such as the mitochondrial ones, which tempering would hide.
    embedding = embed(cells, Features.choose(cells, normalize), n_axes, rng, depth=QUICK_DEPTH + 1, tempered=False)
    spreads = embedding.scores.std(0)
    real = spreads > _NEGLIGIBLE_SPREAD * spreads.max()
    standardising = np.eye(len(spreads), dtype=np.float32)[:, real] / spreads[real]
    loadings = embedding.loadings[:, real] * spreads[real]
    # Kaiser's normalisation, for the genes above the noise: or a few abundant ones would set the rotation.
    lengths = np.linalg.norm(loadings, axis=1, keepdims=True)
    loadings /= np.maximum(lengths, TUNING.above_noise * np.median(lengths) + np.finfo(np.float32).tiny)
    return embedding, standardising @ promax(loadings)
