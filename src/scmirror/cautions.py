"""The warnings about your data. Each has a class of its own, so that you can silence one that you have dealt with.

>>> import warnings
>>> warnings.filterwarnings("ignore", category=scm.cautions.BatchWarning)  # doctest: +SKIP
"""

__all__ = [
    "BatchWarning",
    "Caution",
    "ChangedLabelsWarning",
    "FewGenesWarning",
    "LoggedTwiceWarning",
    "OtherMatrixWarning",
    "QualityWarning",
    "ScaledValuesWarning",
    "SmoothedValuesWarning",
    "StaleRootWarning",
]


class Caution(UserWarning):
    """The base of all the classes here."""


class OtherMatrixWarning(Caution):
    """``X`` is scaled, so a layer or ``.raw`` was tested in its place."""


class ScaledValuesWarning(Caution):
    """Scaled values were tested, and the false discovery rate may not hold."""


class LoggedTwiceWarning(Caution):
    """The values look as if their logarithm was taken twice."""


class SmoothedValuesWarning(Caution):
    """The values look smoothed or imputed, so the halves share their noise."""


class BatchWarning(Caution):
    """The cells seem to come in batches, and ``batch_key`` is not given."""


class QualityWarning(Caution):
    """A group follows the cells' depth or mitochondrial share."""


class FewGenesWarning(Caution):
    """``mask_var`` leaves too few genes to count the false ones among them."""


class StaleRootWarning(Caution):
    """``uns["iroot"]`` no longer points at the start of ``obs["dpt_pseudotime"]``."""


class ChangedLabelsWarning(Caution):
    """Cells were merged or reassigned since the run, so the result describes the old clusters."""
