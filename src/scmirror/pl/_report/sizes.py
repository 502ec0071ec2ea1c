"""How many cells a run had. `adata` may have lost some since."""

import numpy as np

from ..._base.frames import as_labels, frame
from ..._result.view import View
from .._kind import Kind, kind_of


def n_cells_analysed(view: View) -> int | None:
    """None if the result doesn't say, as when its lineages overlap."""
    evidence, summary, params = view.result.evidence, view.result.outcome.summary, view.result.params
    if evidence.clusters is not None and "n_cells" in evidence.clusters:
        return int(evidence.clusters["n_cells"].sum())
    if not len(summary) or params["lineages"] is not None:
        return None
    if kind_of(view) is not Kind.CLUSTERS:
        # Each comparison is of all cells.
        return int(summary["n_cells"].iloc[0])
    has_all_clusters = params.get("groups") is None and params["reference"] in ("rest", "nearest")
    return int(summary["n_cells"].sum()) if has_all_clusters else None


def sizes_of_groups(view: View) -> dict[str, int]:
    """Under their present names. The first release did not store them, so there they are counted now."""
    evidence, obs = view.result.evidence, frame(view.adata, "obs")
    if evidence.cell_labels is not None and evidence.label_names is not None:
        codes, names = evidence.cell_labels, [view.new_names.get(each, each) for each in evidence.label_names]
    elif view.label_column in obs:
        labels = as_labels(obs[view.label_column])
        codes, names = labels.codes, list(labels.categories)
    else:
        return {}
    return dict(zip(names, np.bincount(codes[codes >= 0], minlength=len(names)).tolist(), strict=True))
