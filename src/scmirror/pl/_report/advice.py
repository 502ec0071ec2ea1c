"""What to merge, what to split, and what is in doubt."""

from dataclasses import dataclass

from .hierarchy import Cluster, Hierarchy, State

# By the reason, for the clusters that are neither confirmed nor to be merged.
_DOUBTS = {
    "unconfirmed": "The halves did not find these by themselves, nor are they clearly the same as another cluster. "
    "Keep them as separate clusters, and seek other evidence before you name them.",
    "small": "These have too few cells to be tested. More cells could settle them.",
    "confounded": "These can't be told from a batch or a covariate, so they were not tested.",
    "alone": "The halves confirm no way to divide these cells. Treat them as one type.",
    "": "The halves don't confirm these. Don't name them by this run alone.",
}


@dataclass(frozen=True)
class Advice:
    merges: list[State]
    splits: list[Cluster] | None
    """None if the run did not look."""
    doubts: dict[str, dict[str, list[Cluster]]]
    """By their verdict, and then by the advice on them."""
    borderline: list[Cluster]


def advice_on(hierarchy: Hierarchy) -> Advice:
    """What is set aside is not in doubt as well."""
    clusters, doubts = hierarchy.clusters, dict[str, dict[str, list[Cluster]]]()
    for state in hierarchy.states:
        if len(state.clusters) == 1 and state.verdict in ("undecided", "unsupported"):
            cluster = state.largest
            advice = _DOUBTS.get(str(cluster.stored("reason") if cluster.is_judged_by_row else ""), _DOUBTS[""])
            doubts.setdefault(state.verdict, {}).setdefault(advice, []).append(cluster)
    has_looked = any(each.stored("split") is not None for each in clusters)
    return Advice(
        merges=[state for state in hierarchy.all_states if len(state.clusters) > 1],
        splits=[each for each in clusters if each.stored("split")] if has_looked else None,
        doubts=doubts,
        borderline=[each for state in hierarchy.states for each in state.clusters if each.could_be],
    )
