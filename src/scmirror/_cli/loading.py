"""Opens each way in which users keep a matrix. The kind is told from the contents, not the name."""

import re
import warnings
import zipfile
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import pandas as pd
import zarr
from anndata import AnnData

from .._base.checks import damaged
from .._base.frames import NAMES_ASIDE, restore_names
from .._base.log import warn
from .._base.placing import is_store
from . import backed as on_disk
from . import containers, features, mudata_columns, tenx

_KINDS = "an .h5ad or .h5mu file, a zarr store, a 10x .h5 file, a 10x matrix folder or its matrix.mtx file"
_PARTS = ("X", "obs", "var", "obsm", "varm", "obsp", "varp", "layers", "uns", "raw")
_BAD_BYTES = re.compile(r"bad .*(signature|version)|filter returned failure|addr overflow|checksum|decompression", re.I)


def read(
    path: Path,
    *,
    backed: bool,
    genome: str | None = None,
    feature_type: str | None = None,
    modality: str | None = None,
    columns: Mapping[str, Sequence[str]] | None = None,
) -> AnnData:
    """`columns` are those of "obs" and "var" that the run will use."""
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    try:
        with warnings.catch_warnings():
            # anndata's advice is for Python, and is untrue once the names have been made unique.
            warnings.filterwarnings("ignore", "(Variable|Observation) names are not unique")
            if is_store(path) or _is_h5ad(path):
                if genome is not None or feature_type is not None:
                    raise ValueError("--genome and --feature-type are for 10x data; here, choose genes with --mask-var")
                adata = _read_anndata(path, backed, modality, columns or {})
                _mend_names(adata)
            elif path.is_file() and not h5py.is_hdf5(path) and zipfile.is_zipfile(path):
                raise ValueError("it is a zip archive; unzip it, and give the zarr store or the folder that it holds")
            elif modality is not None:
                raise ValueError("--modality is for MuData and SpatialData; of 10x data, choose with --feature-type")
            else:
                adata = features.choose(_read_10x(path, backed, genome), genome=genome, feature_type=feature_type)
    except MemoryError as error:
        raise MemoryError(f"{path} does not fit in memory; for an .h5ad or a zarr store, try --backed") from error
    except Exception as error:
        if isinstance(error, OSError) and "truncated file" in str(error):
            raise damaged(str(path), f"it is cut short, at {path.stat().st_size:,} bytes") from error
        if _is_bad_bytes(error):
            raise damaged(str(path), "a part of it can't be read") from error
        raise ValueError(f"can't read {path}: {str(error) or type(error).__name__}") from error
    _report_repeats(adata.var_names, "gene")
    _report_repeats(adata.obs_names, "cell")
    return adata


def _is_bad_bytes(error: Exception) -> bool:
    """HDF5 and zarr's codecs say so only in words of their own."""
    return isinstance(error, OSError | RuntimeError | KeyError | EOFError) and bool(_BAD_BYTES.search(str(error)))


def _is_h5ad(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r") as file:
        return "mod" in file or ("obs" in file and "var" in file)


def _read_anndata(path: Path, backed: bool, modality: str | None, columns: Mapping[str, Sequence[str]]) -> AnnData:
    with ExitStack() as stack:
        root = zarr.open_group(str(path), mode="r") if path.is_dir() else stack.enter_context(h5py.File(path, "r"))
        if (part := containers.choose(root, modality)) is not None:
            adata = on_disk.open_group(root[part]) if backed else _in_memory(root[part])
            if part.startswith("mod/"):
                mudata_columns.add(adata, root, part.removeprefix("mod/"), columns)
            if backed:  # the file stays open for as long as one of its matrices is in use
                stack.pop_all()
            return adata
    if path.is_dir():
        return on_disk.open_group(root) if backed else ad.read_zarr(path)
    return on_disk.open_h5ad(path) if backed else ad.read_h5ad(path)


def _in_memory(group: Any) -> AnnData:
    """SpatialData marks a table as its own kind of element, so the parts are read one by one."""
    return AnnData(**{name: ad.io.read_elem(group[name]) for name in _PARTS if name in group})


def _mend_names(adata: AnnData) -> None:
    """anndata can't write a column by the name that a conversion from Seurat leaves."""
    genes = [adata.var] if adata.raw is None else [adata.var, adata.raw.var]
    for var in genes:
        restore_names(var)
    for table in (adata.obs, *genes):
        if NAMES_ASIDE in table.columns and list(names := table.pop(NAMES_ASIDE)) != list(table.index):
            table[f"original{NAMES_ASIDE}"] = names.array


def _read_10x(path: Path, backed: bool, genome: str | None) -> AnnData:
    is_hdf5 = h5py.is_hdf5(path)
    if is_hdf5 and not tenx.h5_groups(path):
        raise ValueError(f"it is HDF5, but not {_KINDS}")
    if not (is_hdf5 or path.is_dir() or tenx.is_matrix(path)):
        raise ValueError(f"it is not {_KINDS}")
    if backed:
        raise ValueError("--backed is for .h5ad files and zarr stores; leave it out for 10x data")
    if is_hdf5:
        return tenx.read_h5(path, genome)
    return tenx.read_matrix(tenx.only_matrix(path) if path.is_dir() else path)


def _report_repeats(names: pd.Index, what: str) -> None:
    repeated = names[names.duplicated()].unique()
    if len(repeated):
        warn(
            f"Some {what}s share a name (repeated names: {len(repeated)}, such as {str(repeated[0])!r}). "
            f"The names are kept as they are, and each of these {what}s is analysed separately."
        )
