"""The reasons in words. Each remark is one sentence, and a cluster's name is quoted so that it follows a renaming."""

from ..._association.on_off import OnOffGene
from ..._base.checks import listing
from .decide import Thresholds, Verdict


def on_cluster(verdict: Verdict, other: str, mates: list[str], limits: Thresholds) -> str:
    """`other` is the closest cluster, and `mates` are those that it is to be merged with."""
    reason, link = verdict.reason, verdict.link
    if reason == "same":
        return f"The halves can't tell it from {listing(mates)}, nor can its best genes, so they are tested as one."
    if mates and reason != "unconfirmed":
        return f"It keeps its verdict, and takes in {listing(mates)}, which the halves can't tell from it."
    if reason != "unconfirmed":
        return ""
    if link is not None and link.pair.separability >= limits.separable:
        area = f"{link.pair.separability:.2f}"
        return f"Unconfirmed: five genes tell it from {other!r} (separability {area}), but only with your labels' help."
    return f"Unconfirmed: the halves don't set it apart from {other!r}, nor is it clearly the same."


def on_veto(gene: str, found: OnOffGene, other: str) -> str:
    """A gene's name never follows a renaming, so it has other quotes."""
    shares = f"{found.share_on:.0%} of the cells on one side and {found.share_off:.0%} on the other"
    return f'Not merged with {other!r}: the halves mix the two, but the gene "{gene}" is seen in {shares}.'


def on_pair(verdict: Verdict) -> str:
    if verdict.is_linked_by_others:
        return "Other clusters link the two by gradients."
    return {
        "same": "The halves can't tell the two apart, nor can their best genes.",
        "unconfirmed": "Unconfirmed: the halves don't set the two apart, nor are they clearly the same.",
    }.get(verdict.reason, "")


def on_stability(stability: float, limits: Thresholds) -> str:
    if stability >= limits.stable:
        return ""
    return (
        f"Borderline: {stability:.0%} of the resamples of the splits give this verdict, so another rng may change it."
    )


def on_doublets(first: str, second: str) -> str:
    return (
        f"It may be doublets of {first!r} and {second!r}: it has the genes of both, none of its own, and more counts."
    )


def on_batch(name: str, reason: str) -> str:
    """For a cluster with a fair number of cells in one batch alone. A batch's name never follows a renaming."""
    batch = f'the batch "{name}"'
    if reason == "confounded":
        return f"Not tested: its cells come from {batch}, which shares no other cluster to show its effect."
    return f"Its cells come from {batch}, so its genes set it apart from the other cells of that batch."
