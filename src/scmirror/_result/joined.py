"""The names of joined clusters."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd


def joined_names(names: Sequence[str], codes: Sequence[Hashable]) -> dict[str, str]:
    """For each name, that of all the clusters with its code, as in "2+5". No two of them get the same."""
    parts: dict[Hashable, list[str]] = {}
    for name, code in zip(names, codes, strict=True):
        parts.setdefault(code, []).append(name)
    taken, joined = set(names), dict[str, str]()
    for own in parts.values():
        name = "+".join(own)
        while len(own) > 1 and name in taken:
            name += " (joined)"
        taken.add(name)
        joined |= dict.fromkeys(own, name)
    return joined


def joined_labels(labels: pd.Categorical, names: dict[str, str]) -> pd.Categorical:
    """The cells' labels under their joined `names`, which keep the order of their first parts."""
    own = [names[label] for label in labels.categories]
    categories = pd.Index(list(dict.fromkeys(own)), dtype=object)
    return pd.Categorical.from_codes(np.append(categories.get_indexer(own), -1)[labels.codes], categories)


def type_names(clusters: pd.DataFrame) -> dict[str, str]:
    """From the stored table of the clusters."""
    return joined_names([str(each) for each in clusters["group"]], clusters["type"].tolist())
