"""What the steps of the labels' question gave, for those that describe it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..._association import InHalves
from ..._association.effects import Effects
from ..._base.cached import cached
from ..._base.types import Array, Values
from ..._result.joined import joined_names, short_names
from .asked import Asked, Tested
from .decide import Thresholds, Verdicts
from .evidence import ClusterMap, Signs
from .genes import MapGenes
from .labelling import Labelling
from .measure import Measured
from .specific import Specific


@dataclass(frozen=True)
class Findings:
    """The genes of one level. The first three have an entry for each of its comparisons."""

    rows: Sequence[Tested]
    statistics: list[InHalves]
    """Empty for a comparison that was not tested."""
    effects: list[Effects]
    specific: list[Specific]
    """For each contest."""

    def tables(self, n_genes: int) -> dict[str, Array]:
        """The fields of `Evidence` for the specific markers."""
        owners = np.array([each.owners for each in self.specific], np.int16).reshape(-1, n_genes)
        mirrors = [each.mirrors for each in self.specific]
        return {
            "lead_owners": owners,
            "lead_mirrors": np.stack(mirrors, 1) if mirrors else np.zeros((1, 0, n_genes), np.float16),
        }


@dataclass(frozen=True)
class Results:
    labelling: Labelling
    measured: Measured
    signs: list[Signs]
    cluster_map: ClusterMap
    asked: list[Asked]
    levels: dict[str, Findings]
    """Of "clusters", whose rows are `asked`; and unless the user asked for only some, of "types" and "states"."""
    map_genes: MapGenes
    join_scores: Values
    verdicts: Verdicts
    limits: Thresholds

    @cached
    def state_names(self) -> list[str]:
        """For each label, like `type_names`."""
        names, order = self.labelling.names, self.labelling.order
        joined = joined_names([names[each] for each in order], self.cluster_map.merges.clusters[order].tolist())
        return [joined[name] for name in names]

    @cached
    def type_names(self) -> list[str]:
        names, order = self.labelling.names, self.labelling.order
        types, sizes = self.cluster_map.types[order].tolist(), self.labelling.sizes[order].tolist()
        short = short_names([names[each] for each in order], types, sizes)
        return self.labelling.given_types or [short[name] for name in names]
