"""Reads all that a run needs of the user's AnnData, in one sweep."""

from functools import partial
from typing import Any

import numpy as np
from anndata import AnnData

from .. import _matrices
from .._checks import listing
from .._data import values
from .._job import Inputs
from .._keys import Keys
from .._log import warn
from .._options import Options
from .._tables import frame
from .._types import Array
from .callables import Annotations, UserLatent, UserTest
from .cells import choose_cells
from .covariance import read_covariance
from .root import read_root


def read(adata: AnnData, options: Options, keys: Keys, *, takes_root: bool) -> Inputs:
    obs, var, matrix = frame(adata, "obs"), frame(adata, "var"), _matrices.matrix(adata, options.layer)
    layers = {name: adata.layers[name] for name in _matrices.layer_names(adata)}
    spatial, uns = adata.obsm.get("spatial"), adata.uns

    chosen = choose_cells(obs, var, options)
    keep, genes = chosen.keep, chosen.genes
    if options.test in ("wilcoxon", "welch") and chosen.covariates.numeric:
        raise ValueError(
            f"test={options.test!r} can't adjust for the numeric covariates {listing(chosen.covariates.numeric)}. "
            "Use test='score' or 't-test', or cut them into categories."
        )
    covariance = read_covariance(options.whiten, genes, var.index)
    root = read_root(options.root, obs, var.index[genes], uns.get("iroot")) if takes_root else None
    strata, covariates = chosen.covariates.arrays(keep)
    if options.split_by is None and spatial is not None:
        warn(
            "adata.obsm has 'spatial', and split_by is not given. Neighbouring spots share noise, so random halves "
            "agree on false genes. Run scm.pp.spatial_tiles(adata) and pass split_by='spatial_tile'."
        )

    latents, user_test = options.latents, None
    if options.user_steps:
        earlier = [keys, *(each for each in map(Keys, uns) if each.position in var.columns)]
        hidden = [options.groupby, *(name for each in earlier for name in (each.group, each.pseudotime))]
        shown = Annotations.of(
            obs.loc[keep, ~obs.columns.isin(hidden)],
            var.loc[genes],
            None if spatial is None else np.asarray(spatial)[keep],
            dense=isinstance(matrix, np.ndarray),
        )
        latents = tuple(UserLatent(step, shown) if callable(step) else step for step in latents)
        user_test = UserTest(options.test, shown) if callable(options.test) else None
    return Inputs(
        options=options,
        source=_matrices.as_source(matrix, keep, genes),
        keep=keep,
        genes=genes,
        gene_names=var.index[genes],
        left_out=chosen.left_out,
        labels=chosen.labels,
        units=chosen.units,
        strata=strata,
        covariates=covariates,
        covariance=covariance,
        root=root,
        latents=(latents[0], latents[1]),
        user_test=user_test,
        log_record=uns.get("log1p"),
        counts_advice=partial(_point_to_counts, layers, keep, genes),
    )


def _point_to_counts(layers: dict[str, Any], keep: Array, genes: Array) -> str:
    """Advice that names a layer of counts, if there is one. Layers are judged by their values."""
    head = keep & (np.cumsum(keep) <= values.PROBE_CELLS)
    for name, layer in layers.items():
        if np.dtype(layer.dtype).kind in "iuf":
            data = next(_matrices.masked_blocks(layer, head, genes)).data
            if len(data) and data.min() >= 0 and data.max() > 1 and values.is_whole(data):
                return f"adata.layers[{name!r}] holds counts: pass layer={name!r}."
    return ""
