"""Opens each way in which users keep a matrix. The kind is told from the contents, not the name."""

import warnings
from pathlib import Path

import anndata as ad
import h5py
import pandas as pd
from anndata import AnnData

from .._base.log import warn
from . import backed as on_disk
from . import features, tenx

_KINDS = "an .h5ad file, a zarr store, a 10x .h5 file, a 10x matrix folder or its matrix.mtx file"


def read(path: Path, *, backed: bool, genome: str | None = None, feature_type: str | None = None) -> AnnData:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    try:
        with warnings.catch_warnings():
            # anndata's advice is for Python, and is untrue once the names have been made unique.
            warnings.filterwarnings("ignore", "(Variable|Observation) names are not unique")
            if _is_zarr(path) or _is_h5ad(path):
                if genome is not None or feature_type is not None:
                    raise ValueError("--genome and --feature-type are for 10x data; here, choose genes with --mask-var")
                adata = _read_anndata(path, backed)
            else:
                adata = features.choose(_read_10x(path, backed, genome), genome=genome, feature_type=feature_type)
    except MemoryError as error:
        raise MemoryError(f"{path} does not fit in memory; for an .h5ad or a zarr store, try --backed") from error
    except Exception as error:
        raise ValueError(f"can't read {path}: {str(error) or type(error).__name__}") from error
    _report_repeats(adata.var_names, "gene")
    _report_repeats(adata.obs_names, "cell")
    return adata


def _is_zarr(path: Path) -> bool:
    return any((path / name).exists() for name in (".zgroup", "zarr.json"))


def _is_h5ad(path: Path) -> bool:
    if not h5py.is_hdf5(path):
        return False
    with h5py.File(path, "r") as file:
        return "obs" in file and "var" in file


def _read_anndata(path: Path, backed: bool) -> AnnData:
    if path.is_dir():
        return on_disk.open_zarr(path) if backed else ad.read_zarr(path)
    return on_disk.open_h5ad(path) if backed else ad.read_h5ad(path)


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
