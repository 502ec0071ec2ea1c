"""A name's ending promises a format. One that the command can't keep is refused before the run."""

from pathlib import Path

ANNDATA = (".h5ad", ".zarr", ".h5", ".hdf5")
TABLES = (".csv", ".tsv", ".txt", ".tab", ".parquet")
REPORT = (".html", ".htm")
# pandas packs a text table by these.
PACKED = (".gz", ".bz2", ".xz", ".zip", ".zst", ".tar")
_OTHERS = ".xlsx .xls .xlsm .ods .json .jsonl .xml .feather .arrow .pq .pkl .pickle .npz .npy .rds .rdata .rda .loom"
_OTHERS += " .h5mu .h5seurat .mtx .pdf .png .svg .md .docx .sqlite .db .yaml .yml"
_KNOWN = {*ANNDATA, *TABLES, *REPORT, *PACKED, *_OTHERS.split()}


def ending(path: Path) -> str:
    """In lower case, and before any that says how the file is packed."""
    return next((each.lower() for each in reversed(path.suffixes) if each.lower() not in PACKED), "")


def check(path: Path, allowed: tuple[str, ...]) -> None:
    """An ending that names no format promises nothing."""
    last, own = path.suffix.lower(), ending(path)
    can_be_packed = allowed is TABLES and own != ".parquet"
    wrong = last if last in PACKED and not can_be_packed else own
    if wrong in _KNOWN and wrong not in allowed:
        raise ValueError(f"can't write {path}: that output is never {wrong}. End its name in {' or '.join(allowed)}.")
