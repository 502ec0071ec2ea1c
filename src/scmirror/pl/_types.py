"""The types of a result and their top markers, which the tree and the report must tell alike."""

from dataclasses import dataclass, replace

import pandas as pd

from .._result.joined import types_by_parts
from .._result.modes.labels import FEWEST_CELLS
from .._result.modes.protocol import Side
from .._result.view import View


@dataclass(frozen=True)
class StoredType:
    index: int
    """Its comparison at the level of the types."""
    name: str
    clusters: list[int]
    """Its rows of the table of clusters."""
    n_cells: int
    is_flagged: bool

    @property
    def is_set_aside(self) -> bool:
        return self.is_flagged or self.n_cells < FEWEST_CELLS

    @property
    def label(self) -> str:
        """Tells it from a cluster of the same name, where a figure links to both."""
        return f"The type {self.name}"


def types_of(view: View) -> list[StoredType]:
    """In the order of their first clusters. A result from before version 0.4 has none."""
    if view.result.evidence.pairs is None or "type" not in (clusters := view.cluster_map()[0]):
        return []
    by_parts = types_by_parts(clusters)
    clusters = clusters.assign(type_name=clusters.get("type_name", by_parts), flag=clusters.get("flag", ""))
    return [
        StoredType(index, own["type_name"].iloc[0], own.index.tolist(), own["n_cells"].sum(), all(own["flag"]))
        for index, (_, own) in enumerate(clusters.groupby("type", sort=False))
    ]


def genes_of_type(view: View, stored: StoredType) -> pd.DataFrame:
    """As `View.table`, for a result that has the level of the types."""
    genes = replace(view, result=view.result.levels["types"]).table(Side(stored.index))
    if len(stored.clusters) > 1:
        return genes
    # The type's scores are its one cluster's, but rounded, which would swap some of the same genes.
    name = view.cluster_map()[0]["group"][stored.clusters[0]]
    return in_blocks(genes.loc[view.table(view.find(name)).index])


def genes_of_state(view: View, largest: Side) -> pd.DataFrame:
    """The table of its `largest` cluster; or that of the type, if it merges all of one, since those are its cells."""
    if "types" in view.result.levels:
        merged = view.cluster_map()[0].set_index("group")["merged"]
        is_part = (merged == merged[view.result.groups[largest.comparison]]).to_numpy()
        # With no other cells, each part was tested by itself.
        if 1 < is_part.sum() < len(is_part):
            for stored in types_of(view):
                if stored.clusters == is_part.nonzero()[0].tolist():
                    return genes_of_type(view, stored)
    return view.table(largest)


def in_blocks(genes: pd.DataFrame) -> pd.DataFrame:
    """The selected genes that are higher, those that are lower, and all others; each in the order that they had."""
    blocks = (genes["scores"] <= 0).astype(int).where(genes["selected"], 2)
    return genes.iloc[blocks.to_numpy().argsort(kind="stable")]
