"""Opens an AnnData with X, the layers and `.raw` left on disk. anndata's own backed mode loads the layers."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
from anndata import AnnData

_ANNOTATIONS = ("obs", "var", "obsm", "varm", "uns")


def open_h5ad(path: Path) -> AnnData:
    # It stays open for as long as one of its matrices is in use.
    file = h5py.File(path, "r")
    if "encoding-type" not in file.attrs:
        # Only anndata's reader knows the layouts from before its version 0.8.
        file.close()
        return ad.read_h5ad(path, backed="r")
    # Given a file name, anndata finds X and raw.X by itself, and the output starts as a copy of that file.
    return AnnData(filename=path, filemode="r", **_all_but_x(file))


def open_group(group: Any) -> AnnData:
    """A zarr store, or a part of a larger file."""
    parts = _all_but_x(group)
    if "raw" in parts:
        parts["raw"]["X"] = _on_disk(group["raw/X"])
    return AnnData(_on_disk(group["X"]) if "X" in group else None, **parts)


def _all_but_x(root: Any) -> dict[str, Any]:
    parts = {name: ad.io.read_elem(root[name]) for name in _ANNOTATIONS if name in root}
    for name in ("layers", "obsp", "varp"):
        if name in root:
            parts[name] = _on_disk(root[name])
    if "raw" in root and hasattr(root["raw"], "keys") and "X" in root["raw"]:
        parts["raw"] = {name: ad.io.read_elem(root["raw"][name]) for name in ("var", "varm") if name in root["raw"]}
    return parts


def _on_disk(element: Any) -> Any:
    """anndata walks the groups, since from its version 0.14 on a layer's name need not be the one in the file."""
    return ad.experimental.read_dispatched(element, _leave_matrices)


def _leave_matrices(read: Callable[..., Any], name: str, element: Any, *, iospec: Any) -> Any:
    if element.attrs.get("encoding-type") in ("csr_matrix", "csc_matrix"):
        return ad.io.sparse_dataset(element)
    # A missing X can be stored as a scalar, and a layer can hold text.
    return element if getattr(element, "ndim", 0) == 2 and element.dtype.kind in "biuf" else read(element)
