"""Writes an AnnData to an `.h5ad` file or a zarr store, without loading the matrices that were left on disk."""

import asyncio
import io
import shutil
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from inspect import signature
from math import prod
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import numpy as np
import pandas as pd
import zarr
from anndata import AnnData

from .._base.log import warn
from .._result.keys import PROGRAMS_KEY, Keys
from .._result.upgrade import without_unset
from .endings import ending

# Values that are copied at a time: 32 MB of doubles. It sets the memory and no result.
_BLOCK_VALUES = 2**22
# By judgement: HDF5's own records are smaller than the first number of bytes, and so many are kept of a failed file.
_LARGEST_RECORD, _MOST_KEPT = 2**17, 2**27
_HEAP = b"GCOL"


def write(
    adata: AnnData, path: Path, packing: dict[str, Any] | None = None, attributes: dict[str, str] | None = None
) -> None:
    """`packing` holds h5py's options of compression, and `attributes` go on an HDF5 file's root."""
    write_layout = partial(_write_layout, adata, path, packing or {}, attributes or {})
    with ad.settings.override(allow_write_nullable_strings=True):
        try:
            write_layout()
        except ValueError:
            # anndata 0.14 opens names such as "CD4/CD8", but writes them only in a layout that is new in it.
            if "compat" not in signature(ad.io.write_elem).parameters:
                raise
            write_layout(compat="0.14")
            warn(
                "The input holds a name or value that only anndata 0.14 or later can store, "
                "so the .h5ad needs that too."
            )


def _write_layout(
    adata: AnnData, path: Path, packing: dict[str, Any], attributes: dict[str, str], **layout: Any
) -> None:
    is_zarr = ending(path) == ".zarr"
    write_part = partial(
        ad.experimental.write_dispatched, callback=_write_element, dataset_kwargs={} if is_zarr else packing, **layout
    )
    if adata.isbacked and not is_zarr:
        shutil.copyfile(adata.filename, path)
        with _hdf5(path, "r+") as file:
            parts = {"obs": adata.obs, "var": adata.var, "uns": dict(adata.uns)}
            for name in filter(adata.obsm.__contains__, (PROGRAMS_KEY, Keys(PROGRAMS_KEY).activity)):
                write_part(file.require_group("obsm"), name, adata.obsm[name])
            for name, value in parts.items():
                write_part(file, name, value)
            if adata.raw is not None and "raw" in file:
                write_part(file["raw"], "var", adata.raw.var)
            file.attrs.update(attributes)
        return
    adata = _without_file(adata) if adata.isbacked else adata
    adata.strings_to_categoricals()
    if adata.raw is not None:
        adata.strings_to_categoricals(adata.raw.var)
    with _zarr(path) if is_zarr else _hdf5(path, "w") as root:
        write_part(root, "/", adata)
        if adata.raw is None and "raw" in root:
            # As in `write_h5ad`: older readers don't know the element that stands for None.
            del root["raw"]
        if not is_zarr:
            root.attrs.update(attributes)


def _without_file(adata: AnnData) -> AnnData:
    """The same matrices, still on disk. anndata writes a backed object only to its own kind of file."""
    parts = {name: dict(getattr(adata, name)) for name in ("obsm", "varm", "obsp", "varp", "uns")}
    layers = {name: adata.layers[name] for name in adata.layers if name is not None}
    raw = None if adata.raw is None else {"X": adata.raw.X, "var": adata.raw.var, "varm": dict(adata.raw.varm)}
    return AnnData(adata.X if "X" in adata.file else None, adata.obs, adata.var, layers=layers, raw=raw, **parts)


@contextmanager
def _zarr(path: Path) -> Iterator[Any]:
    """In zarr's format 2, which every version reads."""
    is_old = zarr.__version__.startswith("2.")
    options: dict[str, Any] = {} if is_old else {"zarr_format": 2}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            yield zarr.open_group(str(path), mode="w", **options)
            zarr.consolidate_metadata(str(path))
        except BaseException:
            if not is_old:
                import_module("zarr.core.sync").sync(_other_tasks())
            raise


async def _other_tasks() -> None:
    """When one chunk fails, zarr goes on with the others in its own thread, and would bring the scratch folder back."""
    while others := asyncio.all_tasks() - {asyncio.current_task()}:
        await asyncio.gather(*others, return_exceptions=True)


class _Forgiving(io.FileIO):
    """Keeps a failed write from HDF5, which can neither go on nor close the file after one, and may crash."""

    error: OSError | None = None

    def __init__(self, path: Path, mode: str) -> None:
        super().__init__(path, mode)
        self._unwritten: list[tuple[int, bytes]] = []
        self._n_kept = 0

    def readinto(self, buffer: Any) -> int:
        start, view = self.tell(), memoryview(buffer).cast("B")
        n_read = super().readinto(buffer) or 0
        if self.error is None:
            return n_read
        view[n_read:] = bytes(len(view) - n_read)
        for place, record in self._unwritten:
            if (first := max(start, place)) < (last := min(start + len(view), place + len(record))):
                view[first - start : last - start] = record[first - place : last - place]
        return len(view)

    def write(self, data: Any) -> int:
        start = self.tell()
        rest = whole = memoryview(data).cast("B")
        try:
            while len(rest) and self.error is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        # HDF5 reads its heaps of text and its other records back, and crashes if one is not there.
        is_record = len(whole) <= _LARGEST_RECORD and self._n_kept < _MOST_KEPT
        if self.error is not None and (is_record or whole[: len(_HEAP)] == _HEAP):
            self._unwritten.append((start, bytes(whole)))
            self._n_kept += len(whole)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return 0


@contextmanager
def _hdf5(path: Path, mode: str) -> Iterator[Any]:
    with _Forgiving(path, "w+" if mode == "w" else mode) as target:
        try:
            with h5py.File(target, mode) as file:
                yield file
        finally:
            if target.error is not None:
                raise target.error


def _write_element(
    usual: Callable[..., None], group: Any, key: str, element: Any, *, iospec: Any, dataset_kwargs: Any
) -> None:
    if isinstance(element, zarr.Array | h5py.Dataset):
        _copy(element, group, key, dataset_kwargs)
    elif isinstance(source := getattr(element, "group", None), zarr.Group | h5py.Group):
        matrix = group.create_group(key)
        matrix.attrs.update(_attributes(source))
        for part in ("data", "indices", "indptr"):
            _copy(source[part], matrix, part, dataset_kwargs)
    elif isinstance(element, pd.arrays.StringArray | pd.arrays.ArrowStringArray) and not element.isna().any():
        # pandas 3 makes all text nullable, which anndata before 0.11 can't read.
        ad.io.write_elem(group, key, element.to_numpy(object), dataset_kwargs=dataset_kwargs)
    else:
        usual(group, key, without_unset(element), dataset_kwargs=dataset_kwargs)


def _attributes(source: Any) -> dict[str, Any]:
    return {name: np.asarray(value).tolist() for name, value in source.attrs.items()}


def _copy(source: Any, group: Any, key: str, options: Any) -> None:
    """h5py is never handed a zarr array: it would hold its lock while it waits for zarr's threads, and one of those
    needs that lock if it happens to collect an h5py object as garbage. Neither would ever go on."""
    create = getattr(group, "create_array", None) or group.create_dataset
    target = create(key, shape=source.shape, dtype=source.dtype, **(options if source.size else {}))
    target.attrs.update(_attributes(source))
    # Whole chunks, so that none is unpacked twice.
    chunk = source.chunks[0] if source.chunks else 1
    rows = chunk * max(_BLOCK_VALUES // max(chunk * prod(source.shape[1:]), 1), 1)
    for start in range(0, source.shape[0], rows):
        target[start : start + rows] = source[start : start + rows]
