"""A regression per gene, fitted by statsmodels, as a step."""

import warnings
from dataclasses import dataclass
from typing import Any, Literal, get_args

import numpy as np
from anndata import AnnData
from scipy import sparse

from .._base.checks import check_choice
from ._formula import check_formula, design
from ._protocols import TestStep

Family = Literal["poisson", "quasi-poisson", "negbinom", "gaussian"]

# Of a log fold change. One count in each group gives 1.4; a diverging fit stops with thousands.
_MAX_STANDARD_ERROR = 50.0
# Below this the negative binomial is the Poisson, and its deviance loses its digits.
_MIN_ALPHA = 1e-6


def statsmodels_glm(formula: str, family: Family = "poisson") -> TestStep:
    """Make a :class:`TestStep` that fits a statsmodels GLM to each gene, and takes the Wald test of ``latent``.

    Use it for a model that the built-in tests lack. It fits one gene at a time, so it is far slower than they are.

    Parameters
    ----------
    formula
        The right-hand side of a formula, such as ``"latent + donor + np.log(n_genes)"``. It must have the term
        ``latent``, which is 1 for the group and 0 for the reference, or the pseudotime. Other names are columns
        of ``obs``. Write ``C(plate)`` for numbers that are labels, and ``Q('pct.mt')`` for a name with spaces,
        dots or signs. Only the formula's terms are adjusted for, so repeat ``batch_key`` and ``covariates`` in it.
        A column of numbers enters as a straight line; ``bs(age, 3)`` gives the cubic that ``covariates`` uses.
        With an interaction, such as ``latent * sex``, the effect at the first level is tested; write
        ``latent * C(sex, Sum)`` for the mean effect.
    family
        ``"poisson"``, ``"quasi-poisson"`` and ``"negbinom"`` need raw counts, and take the log of the
        size factor as offset. The last two estimate each gene's extra variance from its Poisson fit.
        ``"gaussian"`` is a linear model of values that are normalised already, and has no offset.

    Returns
    -------
    A function for ``test=`` in :func:`~scmirror.tl.mds_de`. It can be pickled, so it also runs on Dask.

    Notes
    -----
    For a gene that is absent from one group the fold change is infinite, and Wald's statistic falls to 0. Such a
    gene gets the signed root of the Poisson likelihood ratio statistic, which is on the same scale. That is divided
    by the root of the gene's dispersion, if above 1, so that a burst of counts in one cell does not pass for a marker.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=300, n_genes=150, n_markers=30, effect=1.5)
    >>> adata.obs["donor"] = np.tile(["a", "b", "c"], 100)
    >>> step = scm.steps.statsmodels_glm("latent + donor")
    >>> step.__name__
    "statsmodels_glm('latent + donor', family='poisson')"
    >>> scm.tl.mds_de(adata, test=step, n_splits=2)
    """
    check_formula(formula)
    check_choice("family", family, get_args(Family))
    return _GlmStep(formula, family)


@dataclass(frozen=True, repr=False)
class _GlmStep:
    """A class, because a closure can't be pickled."""

    formula: str
    family: Family

    def __post_init__(self) -> None:
        object.__setattr__(self, "__name__", repr(self))

    def __repr__(self) -> str:
        return f"statsmodels_glm({self.formula!r}, family={self.family!r})"

    def __call__(self, half: AnnData, latent: np.ndarray, /) -> np.ndarray:
        from statsmodels.tools.sm_exceptions import ModelWarning, PerfectSeparationWarning

        values = sparse.csc_array(half.X, dtype=np.float64)
        self._check_values(values.data)
        columns = design(self.formula, half.obs, np.asarray(latent, np.float64))
        offset = None if self.family == "gaussian" else _log_size_factors(half)
        statistic = np.zeros(half.n_vars)
        with warnings.catch_warnings():
            # Diverging fits are expected, and are dealt with gene by gene.
            for category in (ModelWarning, PerfectSeparationWarning, RuntimeWarning):
                warnings.simplefilter("ignore", category)
            for gene in range(half.n_vars):
                y = values[:, [gene]].toarray().ravel()
                if np.ptp(y) > 0:
                    statistic[gene] = _linear(y, columns) if offset is None else self._of_counts(y, columns, offset)
        return statistic

    def _check_values(self, values: np.ndarray) -> None:
        are_counts = bool(((values >= 0) & (values == np.round(values))).all())
        if self.family != "gaussian" and not are_counts:
            raise ValueError(
                f"family={self.family!r} needs raw counts, but the matrix has fractions or negative values. "
                "Name the layer of counts with layer=..., or use family='gaussian' for normalised values."
            )
        if self.family == "gaussian" and are_counts and values.any():
            raise ValueError(
                "family='gaussian' needs normalised values, but the matrix holds raw counts, which rise with a "
                "cell's depth. Log-normalise them, or use family='poisson'."
            )

    def _of_counts(self, y: np.ndarray, columns: np.ndarray, offset: np.ndarray) -> float:
        from statsmodels.genmod import families

        fit = poisson = _fit(y, columns, offset, families.Poisson())
        if poisson is None:
            return 0.0
        if self.family == "negbinom" and _is_finite(poisson):
            alpha = ((y - poisson.mu) ** 2 - poisson.mu).sum() / (poisson.mu**2).sum()
            if alpha > _MIN_ALPHA:
                fit = _fit(y, columns, offset, families.NegativeBinomial(alpha=alpha))
        if _is_finite(fit):
            return fit.tvalues[-1] / np.sqrt(_dispersion(fit) if self.family == "quasi-poisson" else 1)

        without = _fit(y, columns[:, :-1], offset, families.Poisson())
        if without is None:
            return 0.0
        root = np.sqrt(max(0, without.deviance - poisson.deviance) / _dispersion(without))
        return np.sign(poisson.params[-1]) * root


def _is_finite(fit: Any) -> bool:
    return fit is not None and fit.converged and 0 < fit.bse[-1] < _MAX_STANDARD_ERROR


def _log_size_factors(half: AnnData) -> np.ndarray:
    if "size_factor" not in half.obs or not (half.obs["size_factor"] > 0).all():
        raise ValueError("Each cell needs a positive obs['size_factor']. mds_de sets it, if this step is its test=.")
    return np.log(half.obs["size_factor"].to_numpy(np.float64))


def _fit(y: np.ndarray, columns: np.ndarray, offset: np.ndarray | None, family: Any) -> Any:
    """statsmodels' result, or None if the fit overflowed."""
    from statsmodels.genmod.generalized_linear_model import GLM

    try:
        # The basis hides the intercept, and looking for it would cost two decompositions per gene.
        fit = GLM(y, columns, family=family, offset=offset, hasconst=True).fit()
    except (ValueError, np.linalg.LinAlgError):
        return None
    return fit if np.isfinite(fit.deviance) else None


def _linear(y: np.ndarray, columns: np.ndarray) -> float:
    from statsmodels.genmod.families import Gaussian

    fit = _fit(y, columns, None, Gaussian())
    if fit is None:
        return 0.0
    # A gene that the terms fit exactly has only rounding as its variance, so float32's precision is the floor.
    variance = max(fit.scale, np.finfo(np.float32).eps * y.var())
    return fit.params[-1] / np.sqrt(variance * fit.normalized_cov_params[-1, -1])


def _dispersion(fit: Any) -> float:
    return max(1.0, fit.pearson_chi2 / fit.df_resid)
