"""Which labels are artefacts."""

import numpy as np

from ..evidence import Signs
from .thresholds import Thresholds

DOUBLETS, DAMAGED, MIXED = "doublets", "damaged", "mixed"


def flag(signs: Signs, limits: Thresholds) -> str:
    """Empty for a sound label. No flag rests on one sign, since some true type shows each of them."""
    is_rich = signs.mitochondrial >= max(limits.mitochondrial, limits.damage * signs.usual_mitochondrial)
    if is_rich and limits.damage * signs.depth <= 1:
        return DAMAGED
    if signs.doublet_share >= limits.doublet_share and signs.doublet_depth >= limits.doublet_depth:
        return DOUBLETS
    in_types = np.sort(signs.strays)
    is_scattered = in_types.sum() >= 1 / 2 and in_types[:-1].sum() >= limits.scattered
    return MIXED if is_scattered and signs.own_genes < limits.own_genes else ""
