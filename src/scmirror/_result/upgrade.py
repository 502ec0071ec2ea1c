"""Brings a record of an earlier format up to today's. No other module knows of the formats.

`reselect` stores an upgraded record under the present version, so most steps go by what a record lacks.
What a run did not measure stays missing, and a function that needs it asks for a new run.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy.cluster.hierarchy import DisjointSet

from .._base.types import Array
from .modes.labels import LabelsMode
from .modes.protocol import VERDICT_LEVEL
from .record import Evidence, from_record, text_column
from .selection import select_genes

# Options that came later, with the values that stand for how an earlier run went.
_LATER_PARAMS = {
    "matrix": "adata.X",
    "use_raw": False,
    "x_is_scaled": False,
    "min_logfoldchange": 0.0,
    "pseudotime": None,
    "lineages": None,
    "remarks": "",
    "types": None,
    "types_column": None,
}
_FIRST_WITH_DIRECTIONS = 4
_UNSET = "unset"


def without_unset(value: Any) -> Any:
    """A record that lists its options that are None by name, as anndata before 0.11 can't read a None."""
    if not (isinstance(value, dict) and "format_version" in value and isinstance(value.get("params"), dict)):
        return value
    params = {name: each for name, each in value["params"].items() if each is not None}
    unset = [*params.get(_UNSET, "").split(), *(name for name in value["params"] if name not in params)]
    return value | {"params": params | {_UNSET: " ".join(unset)}}


def upgraded(record: dict[str, Any]) -> dict[str, Any]:
    """A new dictionary. The stored one stays as it is."""
    record = record | {"params": _LATER_PARAMS | record["params"]}
    record["params"] |= dict.fromkeys(record["params"].pop(_UNSET, "").split())
    if record["format_version"] < _FIRST_WITH_DIRECTIONS:
        # Its higher and lower genes were selected as one list, and `reselect` keeps to that.
        record["params"]["by_direction"] = False
    if "specificity" not in record:
        record = _from_format_1(record)
    params = record["params"]
    if params["mode"] == LabelsMode.name and "pairs" not in record and params["reference"] != "rest":
        record["clusters"] = _merged_with_references(record["summary"], record["comparisons"]["tested"].to_numpy())
    return record


def _from_format_1(record: dict[str, Any]) -> dict[str, Any]:
    """It has no order of markers and no q-values, and each level's genes were selected by themselves."""
    params, comparisons = record["params"] | {"nested_levels": False}, record["comparisons"]
    if params["mode"] == LabelsMode.name:
        by_gap = np.where(comparisons["gap_pvalue"] <= VERDICT_LEVEL, "distinct", "gradient")
        comparisons = comparisons.assign(
            with_genes=text_column(by_gap.tolist()), without_genes=text_column(["unsupported"] * len(by_gap))
        )
    record = record | {
        "params": params,
        "comparisons": comparisons,
        "summary": record["summary"].assign(closest=""),
        "specificity": np.zeros_like(record["logfoldchanges"]),
    }
    return record | {"qvalue": select_genes(from_record(Evidence, record), params).outcome.qvalue}


def _merged_with_references(summary: pd.DataFrame, tested: Array) -> pd.DataFrame:
    """Format 1 has no map of the clusters. There a cluster is merged with its reference, as the verdict says."""
    pairs = summary[["group", "reference"]].astype(str).to_numpy()
    names = list(dict.fromkeys(pairs.T.ravel()))

    def codes(verdicts: list[str]) -> list[int]:
        sets = DisjointSet(names)
        for group, reference in pairs[summary["verdict"].isin(verdicts).to_numpy() & tested]:
            sets.merge(group, reference)
        return [names.index(sets[name]) for name in names]

    return pd.DataFrame(
        {
            "group": text_column(names),
            "merged": codes(["unsupported"]),
            "merged_with_gradients": codes(["unsupported", "gradient"]),
        }
    )
