"""Finds and reads the files of one 10x sample."""

import re
from collections.abc import Sequence
from pathlib import Path

import h5py
from anndata import AnnData

from .._base.checks import did_you_mean, listing
from .._base.kernel_cache import imported
from .._base.log import warn
from . import mtx
from .features import plain
from .tenx_tables import read_barcodes, read_features

# Archives put a sample's name before each file's, or after it.
_MATRIX = re.compile(r"(?P<before>.*?)(matrix(?P<after>((?!matrix).)*))?\.mtx(\.gz)?", re.I)
_TABLE_ENDINGS = [kind + zipped for kind in (".tsv", ".csv", ".txt") for zipped in ("", ".gz")]
_FEATURES, _BARCODES, _PEAKS = ("features", "genes"), ("barcodes",), ("peaks",)
# The endings of the files by which other tools' folders are known, and how to convert those.
_OTHER_TOOLS = {
    "kb": ((".genes.txt", ".ec.txt", "kb_info.json"), "run kb count with --h5ad, and give its adata.h5ad"),
    "Parse": (
        ("cell_metadata.csv", "cell_metadata.csv.gz"),
        "read the matrix with scanpy.read_mtx, set obs and var from cell_metadata.csv and all_genes.csv, "
        "and save it with write_h5ad",
    ),
}
_FORMATS = ".h5ad and .h5mu files, zarr stores, and Cell Ranger's .h5 files and matrix folders"


def h5_groups(path: Path) -> list[str]:
    """Cell Ranger writes one group, "matrix"; before its version 3, it wrote a group for each genome."""
    with h5py.File(path, "r") as file:
        return [name for name, group in file.items() if isinstance(group, h5py.Group) and "barcodes" in group]


def read_h5(path: Path, genome: str | None) -> AnnData:
    sc = imported("scanpy")
    # scanpy 1.13 moved its readers to `io`.
    read_10x_h5 = getattr(sc, "io", sc).read_10x_h5
    groups = h5_groups(path)
    if "matrix" in groups:
        return read_10x_h5(path, gex_only=False)
    chosen = [name for name in groups if genome is None or plain(name) == plain(genome)]
    if len(chosen) != 1:
        hint = "" if genome is None else did_you_mean(genome, groups)
        raise ValueError(f"it holds a matrix for each of the genomes {listing(groups)}; name one with --genome.{hint}")
    adata = read_10x_h5(path, genome=chosen[0])
    adata.var["genome"] = chosen[0]
    return adata


def is_matrix(path: Path) -> bool:
    # macOS leaves a hidden twin of each file in an archive.
    return not path.name.startswith(".") and _MATRIX.fullmatch(path.name) is not None and path.is_file()


def only_matrix(folder: Path) -> Path:
    """The matrix file of a folder that holds one sample."""
    matrices = sorted(filter(is_matrix, folder.iterdir()))
    # Other matrices, such as STARsolo's spliced.mtx, are no samples.
    matrices = [file for file in matrices if "matrix" in file.name.casefold()] or matrices
    # A file and its gzipped copy are one sample.
    samples = list({file.name.removesuffix(".gz"): file for file in reversed(matrices)}.values())[::-1]
    if len(samples) == 1:
        return samples[0]
    _refuse_other_tools(folder)
    if samples:
        raise ValueError(
            f"it holds {len(samples)} samples: {listing(file.name for file in samples)}. "
            f"Give one sample's matrix file as the input, such as {samples[0]}"
        )
    inside = {file.parent for pattern in ("*/*", "*/*/*") for file in folder.glob(pattern) if is_matrix(file)}
    inside |= {*folder.glob("[!.]*.h5"), *folder.glob("[!.]*.h5ad")}
    hint = f". Give one of these as the input: {listing(sorted(inside))}" if inside else ""
    raise ValueError(f"it is no zarr store, and has no matrix.mtx file of 10x data{hint}")


def read_matrix(matrix: Path) -> AnnData:
    """scanpy's reader ties gzip to the newer layout, and takes tables only as Cell Ranger wrote them."""
    features = _table(matrix, _FEATURES) or _table(matrix, _PEAKS, (".bed", ".bed.gz", *_TABLE_ENDINGS))
    barcodes = _table(matrix, _BARCODES)
    if features is None or barcodes is None:
        _refuse_other_tools(matrix.parent)
    features = features or _shared_features(matrix)
    if features is None or barcodes is None:
        missing = _table_names(matrix, _FEATURES if features is None else _BARCODES)
        raise ValueError(
            f"{matrix.name} needs {' or '.join(f'{name}.tsv' for name in missing)} beside it. The command reads "
            f"{_FORMATS}; save another tool's matrix as .h5ad first"
        )
    header = mtx.read_header(matrix)
    n_features, n_cells = header.n_rows, header.n_columns
    var, obs = read_features(features, n_features), read_barcodes(barcodes, n_cells)
    if (len(var), len(obs)) != (n_features, n_cells):
        _refuse_other_tools(matrix.parent)
        turned = (len(obs), len(var)) == (n_features, n_cells)
        raise ValueError(
            f"{matrix.name} has {n_cells} cells and {n_features} genes, but {barcodes.name} lists {len(obs)} barcodes "
            f"and {features.name} lists {len(var)} genes. "
            + (
                "Save the matrix with genes as rows and cells as columns."
                if turned
                else "Use the tables that came with this matrix, with one line for each cell or gene."
            )
        )
    return AnnData(mtx.read_transposed(matrix), obs=obs, var=var)


def _refuse_other_tools(folder: Path) -> None:
    names = [file.name.casefold() for pattern in ("*", "*/*") for file in folder.glob(pattern)]
    for tool, (endings, conversion) in _OTHER_TOOLS.items():
        if any(name.endswith(endings) for name in names) and not any("barcodes.tsv" in name for name in names):
            raise ValueError(
                f"it looks like output of {tool}, and the command reads {_FORMATS}. To convert it, {conversion}"
            )


def _table_names(matrix: Path, words: tuple[str, ...]) -> list[str]:
    parts = _MATRIX.fullmatch(matrix.name)
    before, after = (parts["before"], parts["after"] or "") if parts else ("", "")
    if parts and parts["after"] is None:
        before = _sample_of(matrix, before)
    return [f"{before}{word}{after}" for word in words]


def _sample_of(matrix: Path, stem: str) -> str:
    """STARsolo names a sample's other matrices for what they count. Theirs are the tables that start most like them."""
    tables = (file.name.casefold().rpartition(_BARCODES[0]) for file in matrix.parent.iterdir())
    starts = [start for start, word, end in tables if word and end in _TABLE_ENDINGS]
    return stem[: max((len(start) for start in starts if stem.casefold().startswith(start)), default=0)]


def _table(matrix: Path, words: tuple[str, ...], endings: Sequence[str] = _TABLE_ENDINGS) -> Path | None:
    files = {file.name.casefold(): file for file in matrix.parent.iterdir()}
    names = (f"{name}{ending}".casefold() for name in _table_names(matrix, words) for ending in endings)
    return next((files[name] for name in names if name in files), None)


def _shared_features(matrix: Path) -> Path | None:
    """Archives often hold one table of features for all their samples."""
    files = [file for file in matrix.parent.iterdir() if not file.name.startswith(".")]
    taken = {_table(file, _FEATURES) for file in files if is_matrix(file)}
    endings = tuple(word + ending for word in _FEATURES for ending in _TABLE_ENDINGS)
    free = [file for file in files if file.name.casefold().endswith(endings) and file not in taken]
    if len(free) != 1:
        return None
    warn(f"{matrix.name} has no table of features of its own, so the genes' names come from {free[0].name}.")
    return free[0]
