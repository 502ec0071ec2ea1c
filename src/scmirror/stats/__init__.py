"""The method on plain arrays, for statistics that come from elsewhere."""

from ._mirror import mirror_statistic, mirror_threshold
from ._power import Power, power
from ._select import inclusion_rate, select

__all__ = ["Power", "inclusion_rate", "mirror_statistic", "mirror_threshold", "power", "select"]
