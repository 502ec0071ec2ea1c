"""Opens an AnnData with X, the layers and `.raw` left on disk. anndata's own backed mode loads the layers."""

from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import zarr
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


def open_zarr(path: Path) -> AnnData:
    store: Any = zarr.open_group(str(path), mode="r")
    parts = _all_but_x(store)
    if "raw" in parts:
        parts["raw"]["X"] = _matrix(store["raw/X"])
    return AnnData(_matrix(store["X"]) if "X" in store else None, **parts)


def _all_but_x(root: Any) -> dict[str, Any]:
    parts = {name: ad.io.read_elem(root[name]) for name in _ANNOTATIONS if name in root}
    for name in ("layers", "obsp", "varp"):
        if name in root:
            parts[name] = {key: _matrix(root[name][key]) for key in root[name]}
    if "raw" in root and hasattr(root["raw"], "keys") and "X" in root["raw"]:
        parts["raw"] = {name: ad.io.read_elem(root["raw"][name]) for name in ("var", "varm") if name in root["raw"]}
    return parts


def _matrix(element: Any) -> Any:
    if element.attrs.get("encoding-type") in ("csr_matrix", "csc_matrix"):
        return ad.io.sparse_dataset(element)
    # A missing X can be stored as a scalar, and a layer can hold text.
    return element if getattr(element, "ndim", 0) == 2 and element.dtype.kind in "biuf" else ad.io.read_elem(element)
