"""Finds the AnnData within a MuData or a SpatialData, by their layout on disk. Neither library is needed."""

from typing import Any

from .._base.checks import did_you_mean, listing
from .._base.log import warn

# The group that holds the parts, and what a part is called. SpatialData's first stores had a single "table".
_FOLDERS = {"mod": "modality", "tables": "table", "table": "table"}
_RNA = ("rna", "gex", "gene expression", "gene_expression", "scrna", "mrna")
_SPATIAL_PARTS = ("images", "labels", "points", "shapes")


def choose(root: Any, wanted: str | None) -> str | None:
    """The path of the part to read; None if `root` is a plain AnnData."""
    folder = next((name for name in _FOLDERS if name in root), None)
    if folder is None:
        if "obs" not in root and ("spatialdata_attrs" in root.attrs or any(name in root for name in _SPATIAL_PARTS)):
            raise ValueError("it is a SpatialData store with no table; make one of counts, with spatialdata.aggregate")
        if wanted is not None:
            raise ValueError("it holds a single AnnData; leave out --modality and --element")
        return None
    names, kind = sorted(root[folder].keys()), _FOLDERS[folder]
    flag = "--modality" if folder == "mod" else "--element"
    if not names:
        raise ValueError(f"it holds no {kind}")
    if wanted is not None:
        if wanted not in names:
            raise ValueError(f"it has no {kind} {wanted!r}, only {listing(names)}.{did_you_mean(wanted, names)}")
        return f"{folder}/{wanted}"
    usual = [name for name in names if len(names) == 1 or (folder == "mod" and name.casefold() in _RNA)]
    if len(usual) != 1:
        raise ValueError(f"it holds {listing(names)}; choose a {kind} with {flag}")
    if len(names) > 1:
        others = listing(name for name in names if name not in usual)
        warn(f"Only the {kind} {usual[0]!r} is read and written. Left out: {others}. Choose another with {flag}.")
    return f"{folder}/{usual[0]}"
