"""Writes a table in the format that its file's name asks for."""

from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from . import endings

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Names of clusters hold commas and plus signs more often than this.
_BETWEEN_NAMES = "; "
_LISTS = ("left", "right", "left_markers", "right_markers")


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() == ".parquet"


def check_format(path: Path) -> None:
    endings.check(path, endings.TABLES)
    if not is_parquet(path):
        return
    try:
        import_module("pyarrow.parquet")
    except ImportError:
        raise ValueError(
            f"can't write {path}: Parquet needs pyarrow. Install it with 'pip install pyarrow', or name a .csv file."
        ) from None


def for_pipelines(genes: pd.DataFrame) -> pd.DataFrame:
    """The gene table, with copies of its columns under the names that pipelines collect. There are no p-values."""
    contrast = genes["group"].where(genes["reference"] == "", genes["group"] + " vs " + genes["reference"])
    return genes.assign(
        gene=genes["names"], log2fc=genes["logfoldchanges"], pvalue=np.nan, padj=genes["qvalue"], contrast=contrast
    )


def write_table(table: pd.DataFrame, path: Path) -> None:
    if is_parquet(path):
        _write_parquet(table, path)
    else:
        _write_text(table, path)


def _write_parquet(table: pd.DataFrame, path: Path) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    def typed(name: str) -> pa.Array:
        # Types are stated, so that a column of empty lists can be stacked with other samples'.
        if name in _LISTS:
            return pa.array(table[name].tolist(), pa.list_(pa.string()))
        if pd.api.types.is_numeric_dtype(table[name]):
            return pa.array(table[name], from_pandas=True)
        return pa.array(table[name].to_numpy(object), pa.string(), from_pandas=True)

    pq.write_table(pa.table({name: typed(name) for name in table.columns}), path)


def _write_text(table: pd.DataFrame, path: Path) -> None:
    table = table.assign(**{name: table[name].map(_BETWEEN_NAMES.join) for name in _LISTS if name in table})
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    numbers = [name for name in table if pd.api.types.is_float_dtype(table[name])]
    # With this line end, a carriage return in a name is quoted.
    has_return = any("\r" in each for name in texts for each in table[name].dropna().unique())
    written = {name: _written(table[name], _as_text) for name in texts}
    written |= {name: _written(table[name], _as_number) for name in numbers}
    table.assign(**{str(name): column for name, column in written.items()}).to_csv(
        path,
        lineterminator="\r\n" if has_return else "\n",
        sep="\t" if endings.ending(path) in (".tsv", ".txt", ".tab") else ",",
        index=False,
    )


def _written(column: pd.Series, write: Callable[[Any], str]) -> pd.Series:
    """Each different value is written once, which is several times faster than pandas' `float_format`."""
    codes, values = pd.factorize(column)
    # A missing value has the code -1.
    texts = np.array([*map(write, values.tolist()), ""], dtype=object)
    return pd.Series(texts[codes], column.index, dtype=object)


def _as_number(value: float) -> str:
    return f"{value + 0.0:.6g}"  # with no negative zero


def _as_text(name: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.startswith(_FORMULA_STARTS) or name.lstrip().startswith(_FORMULA_STARTS) else name
