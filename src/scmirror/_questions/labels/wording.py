"""The reasons in words. Each remark is one sentence, and a cluster's name is quoted so that it follows a renaming."""

from ..._association.on_off import OnOffGene
from ..._base.checks import listing
from .decide import Thresholds, Verdict


def on_cluster(verdict: Verdict, other: str, mates: list[str], limits: Thresholds) -> str:
    """`other` is the closest cluster, and `mates` are those that it is to be merged with."""
    reason, link = verdict.reason, verdict.link
    if reason == "same":
        return f"Merge it with {listing(mates)}: they do not differ reproducibly, and were tested as one cluster."
    if mates and reason != "unconfirmed":
        return f"Merge {listing(mates)} into this much larger cluster: they do not differ reproducibly."
    if reason != "unconfirmed":
        return ""
    if link is not None and link.pair.separability >= limits.separable:
        area = f"{link.pair.separability:.2f}"
        return f"Unconfirmed: five genes separate it from {other!r} (AUC {area}), but reclustering does not find it."
    return f"Unconfirmed: there is too little evidence either to separate it from {other!r} or to merge them."


def on_veto(gene: str, found: OnOffGene, other: str) -> str:
    """A gene's name never follows a renaming, so it has other quotes."""
    shares = f"{found.share_on:.0%} of the cells of one and {found.share_off:.0%} of the other"
    return f'Not merged with {other!r}: reclustering mixes the two, but "{gene}" is detected in {shares}.'


def on_pair(verdict: Verdict) -> str:
    if verdict.is_linked_by_others:
        return "Other clusters link the two, so they lie on one gradient."
    return {
        "same": "The two clusters do not differ reproducibly, so merge them.",
        "unconfirmed": "Unconfirmed: there is too little evidence either to separate the two or to merge them.",
    }.get(verdict.reason, "")


def on_stability(verdict: Verdict, limits: Thresholds) -> str:
    if verdict.stability >= limits.stable:
        return ""
    other = verdict.runner_up
    change = f"could be {other}" if other not in ("", verdict.word) else "could get another verdict"
    return f"Borderline: with another seed it {change}, and a larger n_splits may settle that."


def on_doublets(first: str, second: str) -> str:
    return f"It may be doublets of {first!r} and {second!r}: it has markers of both, none of its own, and more counts."


def on_batch(name: str, reason: str) -> str:
    """For a cluster with a fair number of cells in one batch alone. A batch's name never follows a renaming."""
    batch = f'the batch "{name}"'
    if reason == "confounded":
        return f"Not tested: it is confounded with {batch}, which shares no cluster with other batches."
    return f"Its cells come from {batch}, so it was compared only with the other cells of that batch."
