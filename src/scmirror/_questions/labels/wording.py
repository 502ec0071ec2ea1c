"""The reasons in words. Each remark is one sentence, and a cluster's name is quoted so that it follows a renaming."""

from ..._association.on_off import OnOffGene
from ..._base.checks import listing
from .decide import DAMAGED, DOUBLETS, VERDICTS, Thresholds, Verdict
from .evidence import Signs

_UNLESS = "keep them apart only if your labels come from elsewhere"


def on_cluster(verdict: Verdict, other: str, mates: list[str], limits: Thresholds) -> str:
    """`other` is the closest cluster, and `mates` are those that it is to be merged with."""
    reason, link = verdict.reason, verdict.link
    if reason == "same":
        return f"The RNA does not separate it from {listing(mates)}, so they were tested as one; {_UNLESS}."
    if mates and reason != "unconfirmed":
        return f"The RNA does not separate {listing(mates)} from this much larger cluster; {_UNLESS}."
    if reason != "unconfirmed":
        return ""
    if link is not None and link.pair.separability >= limits.separable:
        area = f"{link.pair.separability:.2f}"
        return f"Unconfirmed: five genes separate it from {other!r} (AUC {area}), but reclustering does not find it."
    return f"Unconfirmed: there is too little evidence either to separate it from {other!r} or to merge them."


def on_veto(gene: str, found: OnOffGene, other: str) -> str:
    """A gene's name never follows a renaming, so it has other quotes."""
    shares = f"{found.share_on:.0%} of the cells of one and {found.share_off:.0%} of the other"
    return f'Not merged with {other!r}: reclustering does not part the two, but "{gene}" is detected in {shares}.'


def on_pair(verdict: Verdict) -> str:
    if verdict.is_linked_by_others:
        return "Other clusters link the two, so they lie on one gradient."
    return {
        "same": f"The RNA does not separate the two; {_UNLESS}.",
        "unconfirmed": "Unconfirmed: there is too little evidence either to separate the two or to merge them.",
    }.get(verdict.reason, "")


def on_stability(verdict: Verdict, limits: Thresholds) -> str:
    if verdict.stability >= limits.stable:
        return ""
    other = verdict.runner_up
    change = f"could be {other}" if other not in ("", verdict.word) else "could get another verdict"
    return f"Borderline: with another seed it {change}, and a larger n_splits may settle that."


def on_flag(flag: str, signs: Signs, parents: list[str]) -> str:
    if flag == DOUBLETS:
        return f"Probably doublets of {parents[0]!r} and {parents[1]!r}: its cells look like sums of those."
    if flag == DAMAGED:
        return (
            f"Probably damaged cells: their mitochondrial fraction is {signs.mitochondrial:.0%} against "
            f"{signs.usual_mitochondrial:.0%}, and they have {signs.depth:.0%} of the other cells' counts."
        )
    return "Mixed: its cells lie scattered among those of several other types."


def on_untested(level: str, reason: str) -> str:
    """For a type, or a state within its type."""
    if reason == "unconfirmed" or VERDICTS[reason] != "undecided":
        others = "other cells" if level == "types" else "rest of its type"
        return f"Not tested: the halves don't tell it from the {others}."
    why = {"small": "it has too few cells", "confounded": "it is confounded with a batch or covariate"}
    return f"Not tested: {why.get(reason, 'there is no other type')}."


def on_batch(name: str, reason: str) -> str:
    """For a cluster with a fair number of cells in one batch alone. A batch's name never follows a renaming."""
    batch = f'the batch "{name}"'
    if reason == "confounded":
        return f"Not tested: it is confounded with {batch}, which shares no cluster with other batches."
    return f"Its cells come from {batch}, so it was compared only with the other cells of that batch."
