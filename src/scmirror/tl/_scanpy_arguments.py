"""The references that scanpy takes from its version 1.13 on, such as `A.layers["counts"]`, as plain names."""

from typing import Any

from anndata import AnnData


def obs_column(groupby: Any, adata: AnnData) -> Any:
    if isinstance(groupby, str) and groupby not in adata.obs.columns and groupby.startswith("obs."):
        return groupby.removeprefix("obs.")
    if not _is_reference(groupby):
        return groupby
    if (name := _column_of(groupby, "obs")) is None:
        raise TypeError(f"groupby must be a column of adata.obs, such as A.obs['leiden']; got {groupby!r}.")
    return name


def matrix(use: Any, layer: str | None, use_raw: bool | None) -> tuple[str | None, bool | None]:
    """The `layer` and `use_raw` that name the same matrix."""
    if use is None:
        return layer, use_raw
    if layer is not None or use_raw:
        raise ValueError("use names the matrix to test, and so do layer and use_raw=True. Pass one of them.")
    if isinstance(use, str) and (use == "X" or use.startswith("layers.")):
        return None if use == "X" else use.removeprefix("layers."), False
    if _is_reference(use):
        from anndata.acc import LayerAcc

        if isinstance(use, LayerAcc):
            return use.k, False
    raise ValueError(f"use must be 'X' or a layer, such as 'layers.counts' or A.layers['counts']; got {use!r}.")


def gene_mask(mask: Any, mask_var: Any, adata: AnnData) -> Any:
    """The `mask_var` that chooses the same genes."""
    if mask is not None and mask_var is not None:
        raise ValueError("mask and mask_var both choose genes. Pass one of them.")
    given = mask_var if mask is None else mask
    if isinstance(mask, str):
        if mask.startswith("obs."):
            raise ValueError(f"mask chooses genes, and {mask!r} is a column of adata.obs. Choose cells with mask_obs.")
        return mask if mask in adata.var.columns else mask.removeprefix("var.")
    if not _is_reference(given):
        return given
    if getattr(given, "dims", None) != {"var"}:
        raise ValueError(f"mask must have a value for each gene, as A.var['keep'] has; got {given!r}.")
    return _column_of(given, "var") or adata[given]


def _is_reference(value: Any) -> bool:
    """Older versions of anndata have no such module."""
    return type(value).__module__.startswith("anndata.acc")


def _column_of(reference: Any, axis: str) -> str | None:
    from anndata.acc import A

    return reference.idx if getattr(reference, "acc", None) == getattr(A, axis) else None
