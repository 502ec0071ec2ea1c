"""How the result was made: a paragraph for a paper's methods, the parameters and the versions."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np

from ..._base.checks import as_list
from ..._result.record import CALLABLE
from ..._result.view import View

_PACKAGES = ("scmirror", "anndata", "scanpy", "numpy", "scipy", "pandas", "scikit-learn", "numba", "matplotlib")
# These have places of their own on the page.
_TOLD_ELSEWHERE = ("warnings", "remarks")
# By eye: a longer list, such as a mask, is only counted.
_MOST_ITEMS = 20


def methods(view: View) -> str:
    params, evidence = view.result.params, view.result.evidence
    n_splits, is_current = evidence.usable.shape[1], "warnings" in params or evidence.joins is not None
    # An earlier release made a result that has neither, and did not note which.
    tool = f"scmirror {version('scmirror')}" if is_current else "scmirror"
    whole = f", keeping the cells of each “{params['split_by']}” together" if params["split_by"] else ""
    said = [
        f"Marker genes were selected with {tool}.",
        f"The cells were split at random into halves {'once' if n_splits == 1 else f'{n_splits} times'}{whole}.",
        *_in_a_half(view),
    ]
    adjusted = [f"“{name}”" for option in ("batch_key", "covariates") for name in as_list(params.get(option))]
    if adjusted:
        said.append(f"The analysis was adjusted for {', '.join(adjusted)}.")
    least = params["min_logfoldchange"]
    said.append(
        f"Genes{f' with a log2 fold change beyond {least:g}' if least else ''} were selected by mirror statistics, "
        "which measure how well the two halves agree (Wang, Lin and Zhao 2024, arXiv:2410.06451), at a false "
        f"discovery rate of {params['fdr']:g}."
    )
    if evidence.joins is not None:
        said.append("Clusters were merged only if the halves mixed them and five genes hardly told them apart.")
    return " ".join(said)


def _in_a_half(view: View) -> list[str]:
    params = view.result.params
    if view.mode.name == "programs":
        return [
            "Each half rotated its principal components by varimax, and regressed every gene on all of them. "
            "Programs were kept if both halves found them in most splits."
        ]
    if (view.result.evidence.methods == CALLABLE).any():
        return ["Each half was analysed by itself, with a method that was supplied to scmirror [describe it here]."]
    if view.result.evidence.joins is not None:
        found = "The clusters were the finest groups in a hierarchy of all cells that the halves confirmed."
        return [
            "Each half built its own hierarchy of cells by Ward's method on principal components, "
            "and each cluster was then matched to a node of that hierarchy.",
            *[found] * (view.label_column == view.keys.clusters),
        ]
    if params["groupby"] is not None:
        return ["Each half was clustered by itself, and the labels only named the clusters that it found."]
    if view.label_column is not None:
        return ["Each half was divided into two groups by itself, and its genes were tested between them."]
    said = ["Each half ordered its cells by itself, and its genes were tested along that order."]
    if params["pseudotime"]:
        said.append(f"The pseudotime “{params['pseudotime']}” only served to choose, orient and scale that order.")
    return said


def parameters(params: dict[str, Any]) -> dict[str, str]:
    shown = sorted(name for name, value in params.items() if value is not None and name not in _TOLD_ELSEWHERE)
    return {name: _text(params[name]) for name in shown}


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}: {_text(item)}" for name, item in value.items())
    if not isinstance(value, list | tuple | np.ndarray):
        return str(value)
    items = np.asarray(value, dtype=object).ravel()
    return ", ".join(map(str, items)) if len(items) <= _MOST_ITEMS else f"{len(items):,} values"


def versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES} | {"Python": platform.python_version()}
