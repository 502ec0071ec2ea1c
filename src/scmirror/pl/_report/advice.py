"""What the report opens with: the verdicts, and what to do about them."""

from dataclasses import dataclass
from typing import Any

from ..._result.view import View, plain
from .._style import colors

_WHY = {
    "gap": "A gap sets it apart from its neighbours.",
    "touching": "It has genes of its own, but touches a neighbour.",
    "same": "It can't be told from the clusters that it is to be merged with.",
    "unconfirmed": "The halves did not find it by themselves.",
    "small": "It has too few cells to be tested.",
    "confounded": "Its type can't be told from its batch.",
}
# By the reason, or by the verdict where a result has no reasons.
_KEEP = {
    "distinct": ("Keep as distinct", "Both halves find these, and a gap sets each apart. Name them by their markers."),
    "gradient": (
        "Keep as parts of a gradient",
        "Their markers hold, but each touches a neighbour, so they may be states or stages and not separate types.",
    ),
}
_DOUBT = {
    "unconfirmed": (
        "Unconfirmed",
        "The halves did not find these by themselves, nor are they clearly the same as another cluster. "
        "Keep them apart, and seek other evidence before you name them.",
    ),
    "small": ("Unconfirmed: too few cells", "These are too small to be tested. More cells could settle them."),
    "confounded": (
        "Unconfirmed: confounded with a batch",
        "Each comes from a batch that shares no other cluster, so type and batch can't be told apart.",
    ),
    "alone": ("One cluster", "The halves confirm no way to divide these cells. Treat them as one type."),
    "undecided": ("Unconfirmed", "The evidence neither sets these apart nor merges them. Their notes say why."),
    "unsupported": ("Not supported", "The halves agree on no genes for these. Don't name them by this run."),
}
_FOR_TWO_GROUPS = {
    "distinct": "Treat the two groups as separate populations, and name them by their markers.",
    "gradient": "Describe the cells as a continuum. The genes mark its two ends.",
    "unsupported": "Treat the cells as one population. This run gives no evidence of two.",
}
_FOR_A_PATH = {
    "distinct": "The cells have a gap, so clusters may describe them better than a path does.",
    "gradient": "Describe the path by the genes that rise and fall along it.",
    "unsupported": "Don't interpret this order of the cells: no gene supports it.",
}


@dataclass(frozen=True)
class Step:
    verdict: str
    title: str
    text: str
    sets: list[list[dict[str, Any]]]
    """Rows of the summary. Those of one set are to be merged."""


def is_of_clusters(view: View) -> bool:
    params = view.result.params
    return view.mode.name == "groupby" and params["reference"] == "rest"


def title(view: View) -> str:
    if view.mode.name == "programs":
        return "Gene programs"
    if view.result.params["groupby"] is not None:
        return f"The clusters in “{view.label_column}”"
    return "Genes along a pseudotime" if view.label_column is None else "Two groups of cells"


def headline(view: View) -> str:
    if not is_of_clusters(view):
        return view.mode.sentence(view.result)
    verdicts = view.result.outcome.summary["verdict"]
    n_confirmed = int(verdicts.isin(list(_KEEP)).sum())
    if _merged(view) == [view.result.groups] and len(verdicts) == 1:
        return "The halves confirm no way to divide these cells, so they are one cluster."
    return f"{n_confirmed} of {len(verdicts)} clusters {'is' if n_confirmed == 1 else 'are'} confirmed."


def rows(view: View) -> list[dict[str, Any]]:
    """The summary, with what the page adds to each row."""
    summary = plain(view.result.outcome.summary)
    found: list[dict[str, Any]] = summary.to_dict("records")  # type: ignore[assignment]
    for index, (row, shade) in enumerate(zip(found, colors(view, summary["group"]), strict=True)):
        group, reference = row["group"], row["reference"]
        name = group if is_of_clusters(view) else view.mode.title(group, reference)
        reason, stability = row.get("reason", ""), row.get("stability", float("nan"))
        row |= {"anchor": f"markers-{index + 1}", "name": name, "color": shade, "reason": reason}
        row["why"] = row["note"] or (_WHY.get(reason, "") if is_of_clusters(view) else "")
        row["stability"] = f"{stability:.0%}" if stability >= 0 else ""
    return found


def steps(view: View, summary: list[dict[str, Any]]) -> list[Step]:
    if view.mode.name == "programs":
        return []
    if view.result.params["groupby"] is None:
        texts = _FOR_A_PATH if view.label_column is None else _FOR_TWO_GROUPS
        return [
            Step(row["verdict"], f"{row['name']}: {row['verdict']}", texts[row["verdict"]], [])
            for row in summary
            if row["verdict"] in texts and (view.label_column is not None or not row["reference"])
        ]
    by_name = {row["group"]: row for row in summary}
    merges = [parts for parts in _merged(view) if len(parts) > 1]
    found = []
    if merges:
        sets = [
            [by_name.get(name, {}) | {"name": name} for name in parts]  # With `groups`, some have no row.
            for parts in merges
        ]
        how = "The halves mix the clusters of each set, and even their best genes hardly tell them apart."
        found.append(
            Step("unsupported", "Merge", f"{how} The merged labels come from scm.get.merged_labels(adata).", sets)
        )
    if not is_of_clusters(view):
        return found
    merged = {name for parts in merges for name in parts}
    kinds: dict[str, list[dict[str, Any]]] = {}
    for row in summary:
        if row["verdict"] != "unsupported" or row["group"] not in merged:
            kinds.setdefault(row["reason"] if row["reason"] in _DOUBT else row["verdict"], []).append(row)

    def of(texts: dict[str, tuple[str, str]]) -> list[Step]:
        present = [kind for kind in texts if kind in kinds]
        return [Step(kinds[kind][0]["verdict"], *texts[kind], [[row] for row in kinds[kind]]) for kind in present]

    return [*of(_KEEP), *found, *of(_DOUBT)]


def _merged(view: View) -> list[list[str]]:
    if view.result.evidence.pairs is None:
        return []
    return [parts.tolist() for _, parts in view.cluster_map()[0].groupby("merged", sort=False)["group"]]
