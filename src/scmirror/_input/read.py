"""Reads all that a run needs of the user's AnnData."""

from functools import partial

import numpy as np
import pandas as pd
from anndata import AnnData

from .._association import STRATA_ONLY_TESTS
from .._base.checks import listing
from .._base.frames import as_labels, frame
from .._base.log import warn
from .._base.types import Array
from .._result.keys import DEFAULT_KEY, Keys
from . import annotation_warnings, arrays, axis_warnings, batch_search, columns, limits
from .callables import Annotations, UserLatent, UserTest
from .covariance import read_covariance
from .job import Inputs, Job
from .lineages import read_lineages
from .masks import choose_cells, choose_genes
from .options import Options
from .root_option import read_root
from .which_matrix import Candidate, choose_matrix, has_more_genes, point_to_counts


def read(adata: AnnData, options: Options, keys: Keys, *, takes_root: bool, compares_labels: bool = True) -> Inputs:
    obs, own_var, obsm, uns = frame(adata, "obs"), frame(adata, "var"), adata.obsm, adata.uns
    others = [Candidate(adata.layers[name], own_var, name) for name in arrays.layer_names(adata)]
    if adata.raw is not None:
        others.append(Candidate(adata.raw.X, frame(adata.raw, "var"), is_raw=True))
    elif options.use_raw:
        raise ValueError("use_raw=True, but adata.raw is not set. Leave use_raw out, or name a layer.")
    asked = others[-1] if options.use_raw else Candidate(arrays.matrix(adata, options.layer), own_var, options.layer)

    tested = choose_matrix(asked, others, options)
    matrix, var, spatial = arrays.checked(tested.matrix), tested.var, obsm.get("spatial")
    chosen = choose_cells(obs, choose_genes(var, own_var, options.mask_var), options)
    keep, genes, lineages = chosen.keep, chosen.genes, None
    if options.lineages is not None and chosen.time is not None:
        limits.check_lineage_column(obs, options.lineages)
        lineages = {name: each[keep] for name, each in read_lineages(obs, obsm, options.lineages, chosen.time).items()}
    if compares_labels:
        limits.check_labels(options, chosen.labels, lineages, int(genes.sum()))
    else:
        limits.check_adjusted_labels(options, chosen.labels, int(genes.sum()))
    if options.test in STRATA_ONLY_TESTS and chosen.covariates.numeric:
        raise ValueError(
            f"test={options.test!r} can't adjust for the numeric covariates {listing(chosen.covariates.numeric)}. "
            "Use test='score' or 't-test', or cut them into categories."
        )
    covariance = read_covariance(options.whiten, genes, var.index)
    root = read_root(options.root, obs, var.index[genes], uns.get("iroot")) if takes_root else None
    strata, covariates = chosen.covariates.arrays(keep)
    axis_warnings.check_orientation(obs.index, var.index)
    if not axis_warnings.check_feature_types(var[genes]) and var is not own_var:
        # The types may have been noted after `.raw` was set.
        axis_warnings.check_feature_types(own_var[own_var.index.isin(var.index[genes])])
    annotation_warnings.check_gene_mask(genes)
    if root is not None and root.cells is not None and "iroot" in root.description:
        annotation_warnings.check_iroot(obs, root.cells)
    if options.split_by is None and spatial is not None:
        warn(
            "adata.obsm has 'spatial', and split_by is not given. Neighbouring spots share noise, so random halves "
            "agree on false genes. Run scm.pp.spatial_tiles(adata) and pass split_by='spatial_tile'."
        )

    latents, user_test = options.latents, None
    if options.user_steps:
        earlier = [keys, *(each for each in map(Keys, uns) if each.position in own_var.columns)]
        hidden = [name for each in earlier for name in (each.group, each.pseudotime, each.types, each.states)]
        hidden += [options.groupby, options.types, options.pseudotime, options.lineages]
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
        source=arrays.as_source(matrix, keep, genes),
        keep=keep,
        genes=genes,
        cell_names=obs.index[keep],
        gene_names=var.index[genes],
        left_out=chosen.left_out,
        matrix_params={
            "matrix": tested.name,
            "layer": tested.layer,
            "use_raw": tested.is_raw,
            "x_is_scaled": tested is not asked or (tested.layer is not None and _x_is_scaled(adata, own_var)),
        },
        mitochondrial=_mitochondrial(var, own_var)[genes],
        labels=chosen.labels,
        types=None
        if options.types is None
        else columns.labels(obs, "types", options.types, "Name a column of labels.")[keep],
        time=None if chosen.time is None else chosen.time[keep],
        lineages=lineages,
        units=chosen.units,
        batches=None if options.batch_key is None else as_labels(obs[options.batch_key])[keep],
        strata=strata,
        covariates=covariates,
        covariance=covariance,
        root=root,
        latents=(latents[0], latents[1]),
        user_test=user_test,
        log_record=uns.get("log1p"),
        counts_advice=partial(point_to_counts, tested, [each for each in others if each.name != tested.name]),
    )


def raw_has_more_genes(adata: AnnData) -> bool:
    if adata.raw is None or adata.raw.shape[1] <= adata.n_vars:
        return False
    own = Candidate(arrays.matrix(adata, None), frame(adata, "var"))
    return has_more_genes(Candidate(adata.raw.X, frame(adata.raw, "var"), is_raw=True), own)


def _mitochondrial(var: pd.DataFrame, own_var: pd.DataFrame) -> Array:
    """A flag may have been set after `.raw` was."""
    found = annotation_warnings.mitochondrial_genes(var)
    if found.any() or var is own_var:
        return found
    return var.index.isin(own_var.index[annotation_warnings.mitochondrial_genes(own_var)])


def _x_is_scaled(adata: AnnData, var: pd.DataFrame) -> bool:
    try:
        return Candidate(arrays.matrix(adata, None), var).kind() == "scaled"
    except (ValueError, TypeError):  # a layer is tested, so X may be missing or of no use
        return False


def check_batches(adata: AnnData, job: Job, keys: Keys) -> None:
    """After the first pass, as it asks the values."""
    obs, trace = frame(adata, "obs"), annotation_warnings.trace_of_integration(adata.obsm, adata.uns)
    batch_search.check_numbered(job, obs)
    batch_search.check_batches(job, obs, job.inputs.labels, _our_columns(adata, keys) | {job.options.types}, trace)


def check_found_clusters(adata: AnnData, job: Job, keys: Keys, labels: pd.Categorical) -> None:
    """Clusters that the run found can follow a batch, as a user's can."""
    batch_search.check_batches(job, frame(adata, "obs"), labels, _our_columns(adata, keys), "")


def _our_columns(adata: AnnData, keys: Keys) -> set[str]:
    runs = [keys, *map(Keys, [DEFAULT_KEY, *adata.uns])]
    return {
        name for each in runs for name in (each.group, each.clusters, each.types, each.states, f"{each.uns}_merged")
    }
