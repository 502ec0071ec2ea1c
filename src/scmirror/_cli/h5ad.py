"""Writes an AnnData to an `.h5ad` file without loading the matrices that were left on disk."""

import shutil
from collections.abc import Callable
from inspect import signature
from math import prod
from pathlib import Path
from typing import Any

import anndata as ad
import h5py
import zarr
from anndata import AnnData

from .._base.log import warn

# Values that are copied at a time: 32 MB of doubles. It sets the memory and no result.
_BLOCK_VALUES = 2**22


def write(adata: AnnData, path: Path) -> None:
    with ad.settings.override(allow_write_nullable_strings=True):
        try:
            _write_layout(adata, path)
        except ValueError:
            # anndata 0.14 opens names such as "CD4/CD8", but writes them only in a layout that is new in it.
            if "compat" not in signature(ad.io.write_elem).parameters:
                raise
            _write_layout(adata, path, compat="0.14")
            warn(
                "The input holds a name or value that only anndata 0.14 or later can store, "
                "so the .h5ad needs that too."
            )


def _write_layout(adata: AnnData, path: Path, **layout: Any) -> None:
    if adata.isbacked:
        shutil.copyfile(adata.filename, path)
        with h5py.File(path, "r+") as file:
            for name, value in (("obs", adata.obs), ("var", adata.var), ("uns", dict(adata.uns))):
                ad.io.write_elem(file, name, value, **layout)
        return
    adata.strings_to_categoricals()
    if adata.raw is not None:
        adata.strings_to_categoricals(adata.raw.var)
    with h5py.File(path, "w") as file:
        ad.experimental.write_dispatched(file, "/", adata, _write_element, **layout)
        if adata.raw is None:
            # As in `write_h5ad`: older readers don't know the element that stands for None.
            file.pop("raw", None)


def _write_element(
    usual: Callable[..., None], group: Any, key: str, element: Any, *, iospec: Any, dataset_kwargs: Any
) -> None:
    if isinstance(element, zarr.Array):
        _copy(element, group, key)
    elif isinstance(source := getattr(element, "group", None), zarr.Group):
        matrix = group.create_group(key)
        matrix.attrs.update(source.attrs)
        for part in ("data", "indices", "indptr"):
            _copy(source[part], matrix, part)
    else:
        usual(group, key, element, dataset_kwargs=dataset_kwargs)


def _copy(source: Any, group: Any, key: str) -> None:
    """h5py is never handed a zarr array: it would hold its lock while it waits for zarr's threads, and one of those
    needs that lock if it happens to collect an h5py object as garbage. Neither would ever go on."""
    target = group.create_dataset(key, shape=source.shape, dtype=source.dtype)
    target.attrs.update(source.attrs)
    # Whole chunks, so that none is unpacked twice.
    rows = source.chunks[0] * max(_BLOCK_VALUES // max(source.chunks[0] * prod(source.shape[1:]), 1), 1)
    for start in range(0, source.shape[0], rows):
        target[start : start + rows] = source[start : start + rows]
