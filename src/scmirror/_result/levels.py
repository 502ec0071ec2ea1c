"""The types and states of a stored result: whether it has them, and what the types are called now."""

from dataclasses import replace

import numpy as np
from anndata import AnnData

from .._base.frames import as_labels, frame
from .joined import type_names, types_by_parts
from .modes.labels import LabelsMode
from .record import Result, text_column
from .renaming import new_names, with_names


def check_has_level(result: Result, level: str) -> None:
    if level == "clusters" or level in result.levels:
        return
    if result.params["mode"] != LabelsMode.name:
        raise ValueError(f"level={level!r} needs clusters. Run scm.tl.mds_de(adata, groupby) first.")
    is_old = result.evidence.clusters is None or "type_name" not in result.evidence.clusters
    cause, way = (
        ("is from before scmirror 0.5", "") if is_old else ("was run with groups or a reference", " without them")
    )
    raise ValueError(
        f"This result {cause}, so it has no markers of {level}. Run scm.tl.mds_de(adata, groupby) again{way}."
    )


def follow_types(adata: AnnData, stored: Result, result: Result) -> tuple[Result, dict[str, str], str]:
    """`result`, which has the clusters' present names, with those of the types too.

    Also returns each type's name in its column, and a complaint if that has changed in more than its names.
    """
    clusters = result.evidence.clusters
    if clusters is None or stored.evidence.clusters is None or "type" not in clusters:
        return result, {}, ""
    before = list(type_names(stored.evidence.clusters).values())
    by_parts = types_by_parts(clusters) if "type_name" in clusters else list(type_names(clusters).values())
    unnamed = dict(zip(before, by_parts if stored.params["types"] is None else before, strict=True))
    in_column, complaint = _names_in_column(adata, stored)

    # Beside the clusters, a type that the user has not named is called after its clusters as they are now.
    names = [in_column[old] if in_column.get(old, old) != old else unnamed[old] for old in before]
    if "type_name" in clusters:
        result = replace(
            result, evidence=replace(result.evidence, clusters=clusters.assign(type_name=text_column(names)))
        )
    summary, of_cluster = result.outcome.summary, dict(zip(clusters["group"], names, strict=True))
    summary = summary.assign(type=text_column([of_cluster[each] for each in summary["group"]]))
    present = in_column or unnamed
    levels = {
        name: with_names(each, present if name == "types" else {}, present) for name, each in result.levels.items()
    }
    return replace(result, outcome=replace(result.outcome, summary=summary), levels=levels), in_column, complaint


def _names_in_column(adata: AnnData, stored: Result) -> tuple[dict[str, str], str]:
    evidence, column, obs = stored.evidence, stored.params["types_column"], frame(adata, "obs")
    if column not in obs or evidence.clusters is None or evidence.cell_labels is None or evidence.label_names is None:
        return {}, ""
    type_of = type_names(evidence.clusters)
    names, codes = np.unique([type_of[each] for each in evidence.label_names], return_inverse=True)
    sizes = evidence.clusters.groupby("type_name", observed=True, sort=False)["n_cells"].sum()
    summary = sizes.rename_axis("group").reset_index().assign(reference="rest")
    as_labelled = Result(
        stored.params,
        replace(evidence, cell_labels=np.append(codes, -1)[evidence.cell_labels], label_names=names),
        replace(stored.outcome, summary=summary),
    )
    found, change = new_names(as_labelled, as_labels(obs[column]), obs.index)
    if not change:
        return found, ""
    return {}, (
        f"adata.obs[{column!r}] has changed since the run: {change.removeprefix('the clusters ')}. The result "
        f"describes the types as they were. Run scm.tl.mds_de again with types={column!r}."
    )
