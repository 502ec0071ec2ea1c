"""A run as one row of a table that MultiQC shows. The rows of many samples join into one table."""

import json
from pathlib import Path

from .._result.view import View

ENDING = "_mqc.json"
"""MultiQC finds the file by this."""
SECTION = "scmirror"
_VERDICTS = {
    "distinct": "Confirmed, and set apart by a gap",
    "gradient": "Confirmed, but with no gap",
    "unsupported": "Not told apart: such clusters are to be merged",
    "undecided": "Neither confirmed nor to be merged",
}
_FLAGS = {
    "doublets": "Clusters whose cells are mostly sums of two others",
    "damaged": "Clusters of shallow cells with a high mitochondrial fraction",
    "mixed": "Clusters whose cells are scattered among several types",
}


def check_name(path: Path) -> None:
    if not path.name.endswith(ENDING) or path.name == ENDING:
        raise ValueError(f"MultiQC would pass over {path}. Give --multiqc a name such as SAMPLE{ENDING}, or none.")


def write(view: View, path: Path) -> None:
    """The row is named after the file."""
    summary, clusters = view.result.outcome.summary, view.result.evidence.clusters
    columns: dict[str, tuple[int, str]] = {}
    if clusters is not None:
        columns["Cells"] = clusters["n_cells"].sum(), "Cells in the clusters"
        columns["Clusters"] = len(clusters), "Clusters before merging"
        columns["After merging"] = clusters["merged"].nunique(), "Clusters left once those that are the same are merged"
        columns["Types"] = clusters["type"].nunique(), "Types, with each flagged cluster as one"
        for flag, meaning in _FLAGS.items():
            columns[flag.capitalize()] = (clusters["flag"] == flag).sum(), meaning
    for verdict, meaning in _VERDICTS.items():
        columns[verdict.capitalize()] = (summary["verdict"] == verdict).sum(), meaning
    columns["Genes"] = len(view.result.outcome.selected_genes), "Genes selected in any comparison"
    columns["Warnings"] = len(view.result.params["warnings"].splitlines()), "Warnings that the run gave"
    sample = path.name.removesuffix(ENDING).removesuffix(".scmirror")
    content = {
        "id": SECTION,
        "section_name": "scmirror",
        "description": "How many clusters or comparisons independent halves of the cells confirm.",
        "plot_type": "table",
        "pconfig": {"id": "scmirror_verdicts", "title": "scmirror: verdicts"},
        "headers": {name: {"description": text, "format": "{:,.0f}", "min": 0} for name, (_, text) in columns.items()},
        "data": {sample: {name: int(count) for name, (count, _) in columns.items()}},
    }
    path.write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
