"""Writes a table in the format that its file's name asks for."""

from importlib import import_module
from pathlib import Path

import numpy as np
import pandas as pd
from pandas.io.common import get_handle

from . import endings

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Names of clusters hold commas and plus signs more often than this.
_BETWEEN_NAMES = "; "
_LISTS = ("left", "right", "left_markers", "right_markers")
# By judgement: about 50 MB of text.
_ROWS_AT_ONCE = 200_000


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
    """The same text as from pandas' `to_csv`, which takes five times as long."""
    table = table.assign(**{name: table[name].map(_BETWEEN_NAMES.join) for name in _LISTS if name in table})
    separator = "\t" if endings.ending(path) in (".tsv", ".txt", ".tab") else ","
    # It packs the file by its ending, in all the ways that `to_csv` does.
    with get_handle(path, "w", encoding="utf-8", compression="infer") as opened:
        opened.handle.write(separator.join(table.columns) + "\n")
        for start in range(0, len(table), _ROWS_AT_ONCE):
            columns = [_fields(column, separator) for _, column in table.iloc[start : start + _ROWS_AT_ONCE].items()]
            opened.handle.write("\n".join(map(separator.join, zip(*columns, strict=True))) + "\n")


def _fields(column: pd.Series, separator: str) -> list[str]:
    """Each different value is formatted once."""
    codes, values = pd.factorize(column)
    if pd.api.types.is_float_dtype(column):
        fields = [f"{value + 0.0:.6g}" for value in values.tolist()]  # with no negative zero
    elif pd.api.types.is_numeric_dtype(column):
        fields = [str(value) for value in values.tolist()]
    else:
        fields = [_quoted(_as_text(str(value)), separator) for value in values.tolist()]
    # A missing value has the code -1.
    return np.array([*fields, ""], dtype=object)[codes].tolist()


def _quoted(text: str, separator: str) -> str:
    is_plain = not (separator in text or '"' in text or "\n" in text or "\r" in text)
    return text if is_plain else '"' + text.replace('"', '""') + '"'


def _as_text(name: str) -> str:
    """A leading apostrophe stops a spreadsheet from running a name as a formula."""
    return f"'{name}" if name.startswith(_FORMULA_STARTS) or name.lstrip().startswith(_FORMULA_STARTS) else name
