"""The numbers of the programs' question."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    n_axes: int = 25
    """The most programs that a half can find. Set on planted programs, which spare axes don't harm."""
    above_noise: float = 2
    """By judgement: a gene whose loadings are so many times the median gene's counts fully in the rotation."""
    rotation_error: float = 0.08
    """An axis holds about this share of the others in both halves. Without it, 10,000 cells had an FDR of 0.06."""
    n_clipped: int = 5
    """In comparing axes no gene counts for more than this many-th best, so one variable gene is no program."""
    agreement: float = 0.25
    """The halves find the same axis if its genes correlate so well. Planted programs have 0.7, and noise under 0.1."""
    same_program: float = 0.5
    """By judgement: two splits find the same program if its genes correlate so well."""
    follows: float = 0.7
    """By judgement: at this correlation, a program mostly follows depth or the mitochondrial share."""
    n_top_genes: int = 20
    top_share: float = 0.01
    """By judgement: a program's activity is that of its best genes, and its flag goes by this share of the cells."""
    doublet_depth: float = 1.4
    """Doublets have about twice the counts of their label's cells. Set on doublets added to planted and blood types."""


TUNING = Tuning()
