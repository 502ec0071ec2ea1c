"""A run from start to end. It only passes the data along: input, engine, result."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .. import _input, _questions
from .._association import COUNT_TESTS
from .._base.checks import check_key
from .._base.log import noting_warnings, warn
from .._base.types import Array
from .._engine import study
from .._engine.running import Running
from .._request.options import Options
from .._result import store
from .._result.evidence import lay_out
from .._result.keys import Keys
from .._result.outcome import announce, decide
from .._result.renaming import cell_ids
from ..cautions import QualityWarning


def run(
    adata: AnnData, options: Options, running: Running, key_added: str, kind: _questions.Kind | None = None
) -> None:
    """Without a `kind`, the options say which question is asked."""
    store.check_writable(adata)
    check_key("key_added", key_added)
    store.check_key_is_free(adata, key_added)
    options.check()
    kind, keys = kind or _questions.kind_of(options), Keys(key_added)
    kind.check_options(options)
    running.check()
    with noting_warnings() as on_input:
        inputs = _input.read(adata, options, keys, takes_root=kind.takes_root)
        kind.check_inputs(inputs)
        with running.open(inputs.source, 2 * options.n_splits) as matrix:
            job = _input.survey(inputs, matrix, matrix.convert)
            answer = study.run(kind(job), matrix)
        if inputs.labels is None and answer.labels is not None:
            _input.check_found_clusters(adata, inputs, answer.labels)
    params = job.params | answer.params | {"mode": answer.reading.mode, "remarks": "\n".join(answer.remarks)}
    if "clusters" in answer.consensus:
        params["groupby"] = keys.clusters
    keeps_changes = job.tester.test in COUNT_TESTS and not answer.reading.no_fold_changes
    evidence = lay_out(answer, inputs.gene_names, job.tester.n_terms, keeps_changes=keeps_changes)
    if answer.labels is not None:
        labels, names = _for_all(answer.labels, inputs.keep), np.array(answer.labels.categories, dtype=object)
        evidence = replace(
            evidence, cell_ids=cell_ids(adata.obs_names), cell_labels=labels.codes.copy(), label_names=names
        )
    result = decide(evidence, params, answer.reading)
    # Before the write: with warnings as errors, adata must stay as it was.
    with noting_warnings() as on_result:
        announce(result, answer.reading)
        if answer.cautions:
            warn(" ".join(answer.cautions), QualityWarning)
    result.params["warnings"] = "\n".join([*on_input, *on_result])
    positions = np.where(inputs.genes, np.cumsum(inputs.genes) - 1, -1)
    if params["use_raw"]:
        positions = np.append(positions, -1)[store.match(adata.raw.var_names, adata.var_names)]
    obs_columns = {getattr(keys, name): _for_all(values, inputs.keep) for name, values in answer.consensus.items()}
    store.write(adata, keys, result, positions, obs_columns)


def _for_all(values: Any, keep: Array) -> Any:
    """Values of the analysed cells, with missing ones for all others."""
    return pd.api.extensions.take(values, np.where(keep, np.cumsum(keep) - 1, -1), allow_fill=True)
