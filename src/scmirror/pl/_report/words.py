"""Small pieces of English, and the meaning of each verdict."""

from collections.abc import Sequence

from .._kind import Kind

_FOR_CLUSTERS = {
    "distinct": "Both halves find it, and a gap separates it from its neighbours. Name it by its markers.",
    "gradient": "Both halves find it and its markers hold, but it touches a neighbour with no gap. "
    "It may be a state, a stage or a closely related type.",
    "merged": "It is made of unsupported clusters, which can't be told apart. Treat them as one.",
    "unsupported": "The halves mix it with other clusters, and even its best genes hardly tell it from them. "
    "Merge them, unless your labels come from outside the RNA.",
    "undecided": "The halves don't confirm it, but nothing shows that it is the same as another cluster. "
    "Keep it apart, and seek other evidence before you name it.",
}
_FOR_PAIRS = {
    "distinct": "Genes differ between the two clusters, and a gap separates them.",
    "gradient": "Genes differ between the two clusters, but they touch, or other clusters link them.",
    "unsupported": "The halves don't tell the two clusters apart.",
    "undecided": "The halves neither confirm that the two clusters differ nor show that they are the same.",
}
_FOR_OTHERS = {
    Kind.TWO_GROUPS: {
        "distinct": "Genes differ, and a gap separates the groups. "
        "Treat them as separate populations, and name them by their markers.",
        "gradient": "Genes differ, but no gap shows. Describe the cells as a continuum, whose two ends the genes mark.",
        "unsupported": "The halves agree on no gene. Treat the cells as one population.",
    },
    Kind.PATH: {
        "distinct": "Genes change, but the cells have a gap, so clusters may describe them better than a path does.",
        "gradient": "Genes change, and no gap shows. Describe the path by its genes.",
        "unsupported": "The halves agree on no gene, so don't interpret this order of the cells.",
        "undecided": "It could not be tested.",
    },
    Kind.PROGRAMS: {
        "confirmed": "Both halves find the program, and agree on its genes.",
        "unsupported": "No gene is selected at this false discovery rate.",
    },
}


def meanings(kind: Kind, *, of_pairs: bool = False) -> dict[str, str]:
    """What each verdict means, and what to do about it."""
    return _FOR_PAIRS if of_pairs else _FOR_OTHERS.get(kind, _FOR_CLUSTERS)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
