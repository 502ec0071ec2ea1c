"""Lets a result follow its clusters through renaming. A cluster is its cells, not its name."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from .._base.checks import listing
from .._base.types import Array
from .joined import state_names
from .record import Result, text_column

_NAME_COLUMNS = ("group", "reference", "other", "closest")
RECLUSTERED = "many cells were reassigned, as by a new clustering"
# By judgement: with up to this share of the cells moved, the result still says something about the new labels.
_A_FEW = 0.1


def cell_ids(obs_names: pd.Index) -> Array:
    """Eight bytes for each cell, from its name."""
    return pd.util.hash_array(np.array(obs_names.astype(str), dtype=object), categorize=False)


def new_names(result: Result, labels: pd.Categorical, obs_names: pd.Index) -> tuple[dict[str, str], str]:
    """What each cluster is called now; and if the cells allow no such answer, what became of them."""
    evidence = result.evidence
    if evidence.cell_ids is None or evidence.cell_labels is None or evidence.label_names is None:
        return _by_sizes(result, labels)
    stored, present = pd.Index(evidence.cell_ids), cell_ids(obs_names)
    if np.array_equal(stored, present):
        places = np.arange(len(present))
    elif not stored.is_unique or not ((places := stored.get_indexer(pd.Index(present))) >= 0).any():
        return _by_sizes(result, labels)
    before, n_now = np.append(evidence.cell_labels, -1)[places].astype(np.int64), len(labels.categories)
    known = (before >= 0) & (labels.codes >= 0)
    old, new = np.divmod(np.unique(before[known] * n_now + labels.codes[known]), n_now)
    names = [(str(evidence.label_names[a]), str(labels.categories[b])) for a, b in zip(old, new, strict=True)]
    if split := [name for name, count in Counter(name for name, _ in names).items() if count > 1]:
        place_now = np.append(labels.categories.get_indexer(evidence.label_names), -1)
        if (place_now[before[known]] != labels.codes[known]).mean() > _A_FEW:
            return {}, RECLUSTERED
        return {}, f"cells of {listing(sorted(split))} were reassigned"
    hosts = Counter(name for _, name in names)
    if merged := [name for name, host in names if hosts[host] > 1]:
        return {}, f"the clusters {listing(sorted(merged))} were merged"
    return dict(names), ""


def renamed(result: Result, names: dict[str, str]) -> Result:
    if all(old == new for old, new in names.items()):
        return result
    # A cluster that was dropped since must not answer to a name that another has taken.
    names = {name: f"{name} (removed)" for name in names.values()} | names
    quoted = re.compile("|".join(re.escape(repr(name)) for name in names))
    by_quote = {repr(old): repr(new) for old, new in names.items()}
    against_rest = result.params["groupby"] is not None and result.params["reference"] == "rest"
    clusters = result.evidence.clusters
    joined = {} if clusters is None else _new_state_names(clusters, names)

    def rename(table: pd.DataFrame) -> pd.DataFrame:
        columns = [name for name in _NAME_COLUMNS if name in table and not (name == "reference" and against_rest)]
        changed = {name: text_column([names.get(each, each) for each in table[name]]) for name in columns}
        if "note" in table:
            changed["note"] = text_column(
                [quoted.sub(lambda match: by_quote[match[0]], note) for note in table["note"]]
            )
        if "tested_as" in table:
            changed["tested_as"] = text_column([joined.get(each, names.get(each, each)) for each in table["tested_as"]])
        return table.assign(**changed)

    tables = {name: rename(each) for name, each in vars(result.evidence).items() if isinstance(each, pd.DataFrame)}
    outcome = replace(result.outcome, summary=rename(result.outcome.summary))
    levels = {name: with_names(each, joined if name == "states" else {}, {}) for name, each in result.levels.items()}
    return Result(result.params, replace(result.evidence, **tables), outcome, levels)  # type: ignore[arg-type]


def with_names(level: Result, groups: dict[str, str], types: dict[str, str]) -> Result:
    """A level above the clusters, with new names for its groups, and for the types that its states lie in."""

    def rename(table: pd.DataFrame) -> pd.DataFrame:
        columns = {"group": groups, "closest": groups} | (
            {"reference": types, "type": types} if "type" in table else {}
        )
        return table.assign(
            **{
                column: text_column([names.get(each, each) for each in table[column]])
                for column, names in columns.items()
                if column in table
            }
        )

    evidence = replace(level.evidence, comparisons=rename(level.evidence.comparisons))
    return replace(level, evidence=evidence, outcome=replace(level.outcome, summary=rename(level.outcome.summary)))


def _new_state_names(clusters: pd.DataFrame, names: dict[str, str]) -> dict[str, str]:
    now = clusters.assign(group=[names.get(each, each) for each in clusters["group"]])
    return dict(zip(state_names(clusters).values(), state_names(now).values(), strict=True))


def _by_sizes(result: Result, labels: pd.Categorical) -> tuple[dict[str, str], str]:
    """If the cells' names say nothing, a cluster is known by its size, and among equals by its place."""
    then = dict(zip(result.groups, result.outcome.summary["n_cells"].tolist(), strict=True))
    now = {str(name): int(count) for name, count in labels.value_counts().items() if count}
    if result.params["groupby"] is not None and any(now.get(name) != size for name, size in then.items()):
        names: dict[str, str] = {}
        wanted, there = Counter(then.values()), Counter(now.values())
        if all(there[size] == count for size, count in wanted.items()):
            for size in wanted:
                old, new = ([name for name, own in sizes.items() if own == size] for sizes in (then, now))
                # Names in sorted order may have been sorted anew, and then their places say nothing.
                if len(old) > 1 and old != new and list(now) == sorted(now):
                    break
                names |= dict(zip(old, new, strict=True))
            else:
                others = set(result.references) - {*then, "rest" if result.params["reference"] == "rest" else ""}
                left = set(now) - set(names.values())
                return names | (dict(zip(others, left, strict=True)) if len(others) == len(left) == 1 else {}), ""
    gone = [name for name in then if name not in labels.categories]
    if gone and not labels.categories.isin([*then, *result.references]).all():
        return {}, f"the labels {listing(gone)} are gone, and the result can't tell which cells had them"
    return {}, ""
