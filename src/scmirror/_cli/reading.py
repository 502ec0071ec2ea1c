"""Opens each way in which users keep a matrix. The kind is told from the contents, not the name."""

from pathlib import Path

import anndata as ad
import h5py
import pandas as pd
from anndata import AnnData
from scipy import sparse

_KINDS = "an .h5ad file, a zarr store, a 10x .h5 file or a 10x matrix folder"


def read(path: Path, *, backed: bool) -> AnnData:
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist")
    try:
        return _read_folder(path, backed) if path.is_dir() else _read_file(path, backed)
    except MemoryError as error:
        raise MemoryError(f"{path} does not fit in memory; for an .h5ad, try --backed") from error
    except Exception as error:
        raise ValueError(f"can't read {path}: {str(error) or type(error).__name__}") from error


def _read_file(path: Path, backed: bool) -> AnnData:
    if not h5py.is_hdf5(path):
        raise ValueError(f"it is not {_KINDS}")
    with h5py.File(path, "r") as file:
        is_anndata = "obs" in file and "var" in file
        is_10x = any(isinstance(group, h5py.Group) and "barcodes" in group for group in file.values())
    if is_anndata:
        return ad.read_h5ad(path, backed="r" if backed else None)
    if not is_10x:
        raise ValueError(f"it is HDF5, but not {_KINDS}")
    _refuse_backed(backed)
    import scanpy as sc

    adata = sc.read_10x_h5(path).copy()
    adata.var_names_make_unique()
    return adata


def _read_folder(path: Path, backed: bool) -> AnnData:
    _refuse_backed(backed)
    if any((path / name).exists() for name in (".zgroup", "zarr.json")):
        return ad.read_zarr(path)
    matrices = [file for file in path.iterdir() if file.name.endswith(("matrix.mtx", "matrix.mtx.gz"))]
    # Archives put a sample's name before each file's.
    prefixes = {file.name.rpartition("matrix.mtx")[0] for file in matrices if not file.name.startswith(".")}
    if len(prefixes) != 1:
        raise ValueError(f"it holds {len(prefixes)} files named matrix.mtx; expected {_KINDS}")
    return _read_10x_folder(path, prefixes.pop())


def _read_10x_folder(path: Path, prefix: str) -> AnnData:
    """scanpy's reader ties gzip to the newer layout, and users have all four combinations."""

    def find(*names: str) -> Path:
        for file in (path / f"{prefix}{name}{suffix}" for name in names for suffix in ("", ".gz")):
            if file.exists():
                return file
        raise ValueError(f"it has no {' or '.join(names)}")

    def table(*names: str) -> pd.DataFrame:
        file = find(*names)
        try:
            return pd.read_csv(file, sep="\t", header=None, dtype=object, keep_default_na=False, quoting=3)
        except (ValueError, OSError, EOFError) as error:
            raise ValueError(f"{file.name} is not a tab-separated UTF-8 table: {error}") from error

    genes, barcodes = table("features.tsv", "genes.tsv"), table("barcodes.tsv")
    counts = sparse.csr_matrix(ad.io.read_mtx(find("matrix.mtx")).X.T)
    if counts.shape != (len(barcodes), len(genes)):
        raise ValueError(
            f"its matrix has {counts.shape[0]} cells and {counts.shape[1]} genes, "
            f"but it lists {len(barcodes)} barcodes and {len(genes)} genes"
        )
    adata = AnnData(counts)
    adata.obs_names, adata.var_names = barcodes[0].tolist(), genes[min(1, genes.shape[1] - 1)].tolist()
    adata.var["gene_ids"] = genes[0].to_numpy()
    if genes.shape[1] > 2 and (genes[2] == "Gene Expression").any():
        adata = adata[:, (genes[2] == "Gene Expression").to_numpy()].copy()
    adata.var_names_make_unique()
    return adata


def _refuse_backed(backed: bool) -> None:
    if backed:
        raise ValueError("--backed is for .h5ad files only")
