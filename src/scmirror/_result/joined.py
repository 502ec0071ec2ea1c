"""The names of joined clusters."""

from collections.abc import Callable, Hashable, Sequence

import numpy as np
import pandas as pd

# By eye: a type's name fits a legend with so many parts, or so many letters.
_MOST_PARTS, _MOST_LETTERS = 4, 40


def joined_names(
    names: Sequence[str], codes: Sequence[Hashable], join: Callable[[list[str]], str] = "+".join
) -> dict[str, str]:
    """For each name, that of all the clusters with its code, as in "2+5". No two of them get the same."""
    parts: dict[Hashable, list[str]] = {}
    for name, code in zip(names, codes, strict=True):
        parts.setdefault(code, []).append(name)
    taken, joined = set(names), dict[str, str]()
    for own in parts.values():
        name = join(own)
        while len(own) > 1 and name in taken:
            name += " (joined)"
        taken.add(name)
        joined |= dict.fromkeys(own, name)
    return {name: joined[name] for name in names}


def short_names(names: Sequence[str], codes: Sequence[Hashable], sizes: Sequence[int]) -> dict[str, str]:
    """As `joined_names`, but many parts give the largest few and a count, as in "0+3+4 and 4 more"."""
    size_of = dict(zip(names, sizes, strict=True))

    def join(parts: list[str]) -> str:
        if len(parts) <= 2 or (len(parts) <= _MOST_PARTS and len("+".join(parts)) <= _MOST_LETTERS):
            return "+".join(parts)
        parts = sorted(parts, key=lambda name: -size_of[name])
        fits = [n for n in range(2, min(_MOST_PARTS, len(parts))) if len("+".join(parts[:n])) <= _MOST_LETTERS / 2]
        n_shown = max(fits, default=1)
        return f"{'+'.join(parts[:n_shown])} and {len(parts) - n_shown} more"

    return joined_names(names, codes, join)


def joined_labels(labels: pd.Categorical, names: dict[str, str]) -> pd.Categorical:
    """The cells' labels under their joined `names`, which keep the order of their first parts."""
    own = [names[label] for label in labels.categories]
    categories = pd.Index(list(dict.fromkeys(own)), dtype=object)
    return pd.Categorical.from_codes(np.append(categories.get_indexer(own), -1)[labels.codes], categories)


def type_names(clusters: pd.DataFrame) -> dict[str, str]:
    """For each cluster of the stored table. Version 0.4 stored no names, and joined all the parts."""
    names = [str(each) for each in clusters["group"]]
    if "type_name" in clusters:
        return dict(zip(names, map(str, clusters["type_name"]), strict=True))
    return joined_names(names, clusters["type"].tolist())


def types_by_parts(clusters: pd.DataFrame) -> list[str]:
    """For each cluster of the stored table, the short name that its type has until the user gives it one."""
    names = [str(each) for each in clusters["group"]]
    return list(short_names(names, clusters["type"].tolist(), clusters["n_cells"].tolist()).values())


def named_types(clusters: pd.DataFrame) -> dict[Hashable, str]:
    """By their codes in the stored table, the types that are not just called after their clusters."""
    if "type_name" not in clusters:
        return {}
    both = zip(clusters["type"], map(str, clusters["type_name"]), types_by_parts(clusters), strict=True)
    return {code: name for code, name, ours in both if name != ours}


def state_names(clusters: pd.DataFrame) -> dict[str, str]:
    return joined_names([str(each) for each in clusters["group"]], clusters["merged"].tolist())
