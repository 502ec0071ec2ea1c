"""Planning: the power of a test between two clusters that were found, not known."""

from typing import NamedTuple

import numpy as np

from .._base.checks import check_count, check_level


class Power(NamedTuple):
    """What :func:`power` returns."""

    misclustering: float
    """The share of cells that land in the wrong cluster."""
    power: float
    """The chance that the gene's test rejects."""


def power(
    effect: float, separation: float, n_group: int, n_reference: int | None = None, *, alpha: float = 0.05
) -> Power:
    r"""Give the mis-clustering error, and the power of one gene's z-test after clustering.

    The model is that of Wang, Lin and Zhao (2024): two Gaussian groups, cut by the best hyperplane.
    A cell is misplaced with probability :math:`p_e = \Phi(-\Delta / 2)`. With groups of :math:`m \le n`
    cells, :math:`r = 1/m + 1/n` and :math:`k \sim \operatorname{Binomial}(m, p_e)` pairs exchanged,
    the statistic has mean :math:`(1 - kr)\, \delta / \sqrt{r}`. Power is the mean over :math:`k`.

    It assumes that the hyperplane is known, that the gene is a small part of the separation, and groups
    of similar size; otherwise see :doc:`/benchmarks`. For ``mds_de``, pass the cells of one half.

    Parameters
    ----------
    effect
        The gene's difference in means :math:`\delta`, in standard deviations.
    separation
        The Mahalanobis distance :math:`\Delta` between the groups over all genes. For `g` independent
        markers of this effect it is ``effect * sqrt(g)``.
    n_group, n_reference
        Cells in each group. The second defaults to the first.
    alpha
        The level of the two-sided test.

    Examples
    --------
    >>> result = scm.stats.power(effect=0.3, separation=3.0, n_group=250)
    >>> round(result.misclustering, 3), round(result.power, 2)
    (0.067, 0.83)
    """
    from scipy.stats import binom, norm

    n_reference = n_group if n_reference is None else n_reference
    check_count("n_group", n_group, 1)
    check_count("n_reference", n_reference, 1)
    check_level("alpha", alpha)
    if not np.isfinite(effect) or not separation >= abs(effect):
        raise ValueError(
            f"separation is the distance over all genes, so it is at least |effect|; got {separation} and {effect}."
        )
    error = norm.cdf(-separation / 2)
    smaller, r = min(n_group, n_reference), 1 / n_group + 1 / n_reference
    exchanged = np.arange(smaller + 1)
    shift, critical = effect / np.sqrt(r) * (1 - exchanged * r), norm.isf(alpha / 2)
    rejects = norm.cdf(shift - critical) + norm.cdf(-shift - critical)
    return Power(float(error), float(binom.pmf(exchanged, smaller, error) @ rejects))
