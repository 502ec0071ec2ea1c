"""Whether the command wrote a file. One that the user did not name is replaced only then."""

import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from hashlib import sha256
from pathlib import Path

import h5py

from . import multiqc

ORIGIN = "scmirror-input"
"""An attribute of the output file, which anndata passes over: a digest of its input's path."""
PLOT_MARK = {"Software": "scmirror"}
_PLOTS = re.compile(
    r"(summary|cluster_map|cluster_tree|programs|trends|(mirror|halves|inclusion|separation|volcano)(_\d+_\w*)?)\.png"
)
# A table with any other column has the user's work in it.
_GENE_COLUMNS = {"group", "names", "inclusion_rate", "selection_frequency", "mirror", "scores", "qvalue"}
_OTHER_COLUMNS = {"reference", "selected", "specific", "logfoldchanges", "pct_group", "pct_reference"}
_OTHER_COLUMNS |= {"batches_tested", "batches_agree"}
# Enough for a table's header, a plot's mark, or the whole of a summary for MultiQC.
_HEAD_BYTES = 2**16


def origin(source: Path, output: Path, parts: Sequence[str]) -> str:
    """By the way from one to the other, so that a project's folder can move, and by the `parts` that were read."""
    way = str(source)
    with suppress(ValueError):  # on Windows, from another drive
        way = os.path.relpath(source, output.absolute().parent)
    return sha256(os.fsencode("\0".join([way, *parts]))).hexdigest()


def stored_origin(path: Path) -> str | None:
    with suppress(OSError), h5py.File(path, "r") as file:
        return file.attrs.get(ORIGIN)
    return None


def plots_in(folder: Path) -> list[Path]:
    """The files that have the name of one of our plots."""
    return sorted(path for path in folder.glob("*.png") if _PLOTS.fullmatch(path.name))


def is_ours(path: Path) -> bool:
    """Of a table of genes, a plot, or a summary for MultiQC."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if path.suffix == ".png":
        return all(f"tEXt{name}\0{text}".encode() in head for name, text in PLOT_MARK.items())
    if path.name.endswith(multiqc.ENDING):
        with suppress(ValueError, AttributeError):
            return json.loads(head).get("id") == multiqc.SECTION
        return False
    header = head.decode(errors="replace").partition("\n")[0].strip().split(",")
    return set(header) - _OTHER_COLUMNS == _GENE_COLUMNS
