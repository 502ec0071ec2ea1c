"""A known covariance matrix, for whitening."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._base.types import Array

# Checking a covariance of so many genes takes 2.4 GB.
_MOST_GENES = 10_000
# float32's rounding, as a share of the largest entry.
_ASYMMETRY = 1e-5


def read_covariance(whiten: Any, genes: Array, gene_names: pd.Index) -> Array | None:
    """The covariance of the masked genes, or None if `whiten` is a flag."""
    if isinstance(whiten, bool | np.bool_):
        return None
    shape, n_genes = np.shape(whiten), int(genes.sum())
    if len(shape) == 2 and n_genes > _MOST_GENES:
        raise ValueError(
            f"A covariance of {n_genes:,} genes takes {8 * n_genes**2 / 1e9:.1f} GB, and checking it three times that. "
            f"Keep at most {_MOST_GENES:,} genes with mask_var, or use whiten=True."
        )
    if shape not in ((len(genes),) * 2, (n_genes,) * 2):
        raise ValueError(
            f"whiten must be True, False or a {n_genes} x {n_genes} covariance of the genes; got shape {shape}."
        )
    names = gene_names[genes]
    if isinstance(whiten, pd.DataFrame) and names.is_unique and names.isin(whiten.index).all():
        whiten = whiten.loc[names, names]
    elif shape[0] != n_genes:
        kept = np.flatnonzero(genes)
        whiten = whiten.tocsr()[kept][:, kept] if sparse.issparse(whiten) else np.asarray(whiten)[np.ix_(kept, kept)]
    covariance = np.array(whiten.toarray() if sparse.issparse(whiten) else whiten, dtype=np.float64)
    if (
        not np.isfinite(covariance).all()
        or np.abs(covariance - covariance.T).max() > _ASYMMETRY * np.abs(covariance).max()
    ):
        raise ValueError("whiten must be a finite, symmetric covariance matrix. To estimate one, use whiten=True.")
    try:
        np.linalg.cholesky(covariance)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            "The covariance in whiten is not positive definite. Add a small value to its diagonal, or use whiten=True."
        ) from error
    return covariance
