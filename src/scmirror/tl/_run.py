"""A run from start to end: check, read, answer, select, store."""

from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._association import COUNT_TESTS
from .._base.checks import check_key
from .._base.frames import frame
from .._base.log import noting_warnings, warn
from .._base.types import Array
from .._engine.running import Running
from .._input.first_pass import first_pass
from .._input.job import Job
from .._input.options import Options
from .._input.read import check_batches, check_found_clusters, read
from .._questions import Question
from .._result import store
from .._result.answer import Answer, in_half_precision, lay_out
from .._result.keys import Keys
from .._result.message import announce
from .._result.modes.labels import LabelsMode
from .._result.record import Evidence, Result
from .._result.renaming import cell_ids
from .._result.selection import select_levels
from ..cautions import QualityWarning
from ._restricted import with_the_rest


def run(adata: AnnData, question: Question, options: Options, running: Running, key_added: str) -> None:
    _check(adata, question, options, running, key_added)
    keys = Keys(key_added)
    with noting_warnings() as on_input:
        inputs = read(adata, options, keys, takes_root=question.takes_root, compares_labels=question.compares_labels)
        question.check_inputs(inputs)
        with running.open(inputs.source, 2 * options.n_splits) as executor:
            job = first_pass(inputs, executor)
            check_batches(adata, job, keys)
            answer = question.answer(job)
            if inputs.labels is None and answer.labels is not None:
                check_found_clusters(adata, job, keys, answer.labels)
            levels = {name: in_half_precision(_laid_out(job, each)) for name, each in answer.levels.items()}
            result = select_levels(_evidence(adata, job, answer), levels, _params(job, answer, keys), executor.map)
    # Before the write: with warnings as errors, adata must stay as it was.
    with noting_warnings() as on_result:
        announce(result)
        if answer.quality_warnings:
            warn(" ".join(answer.quality_warnings), QualityWarning)
    result = replace(result, params=result.params | {"warnings": "\n".join([*on_input, *on_result])})
    _write(adata, keys, job, answer, result)


def _check(adata: AnnData, question: Question, options: Options, running: Running, key_added: str) -> None:
    store.check_writable(adata)
    check_key("key_added", key_added)
    store.check_key_is_free(adata, key_added)
    options.check()
    question.check_options(options)
    running.check()


def _params(job: Job, answer: Answer, keys: Keys) -> dict[str, Any]:
    params = job.params | answer.params | {"mode": answer.mode.name, "remarks": "\n".join(answer.remarks)}
    params["version"] = version("scmirror")
    if "clusters" in answer.consensus:
        params["groupby"] = keys.clusters
    # The user's own types are followed where they are, if that is the column's name.
    is_taken = keys.types in store.columns_used(params) and params["types"] != keys.types
    return params | {"types_column": keys.types if "types" in answer.consensus and not is_taken else None}


def _laid_out(job: Job, answer: Answer) -> Evidence:
    keeps_changes = job.tester.test in COUNT_TESTS and not answer.mode.no_fold_changes
    # Clusters have many comparisons, and three digits of a z are plenty. A user's own statistic may be of any size.
    is_small = answer.mode.name == LabelsMode.name and not callable(job.options.test)
    precision = np.float16 if is_small else np.float32
    return lay_out(answer, job.inputs.gene_names, job.tester.n_terms, keeps_changes=keeps_changes, precision=precision)


def _evidence(adata: AnnData, job: Job, answer: Answer) -> Evidence:
    evidence = _laid_out(job, answer)
    if answer.labels is None:
        return evidence
    labels, names = _for_all(answer.labels, job.inputs.keep), np.array(answer.labels.categories, dtype=object)
    return replace(evidence, cell_ids=cell_ids(adata.obs_names), cell_labels=labels.codes.copy(), label_names=names)


def _write(adata: AnnData, keys: Keys, job: Job, answer: Answer, result: Result) -> None:
    inputs = job.inputs
    positions = np.where(inputs.genes, np.cumsum(inputs.genes) - 1, -1)
    if result.params["use_raw"]:
        positions = np.append(positions, -1)[store.match(frame(adata.raw, "var").index, frame(adata, "var").index)]
    obs_columns = {getattr(keys, name): _for_all(values, inputs.keep) for name, values in answer.consensus.items()}
    if keys.types in store.columns_used(result.params):
        obs_columns.pop(keys.types, None)
    elif job.options.restrict_to is not None:
        obs_columns = with_the_rest(adata, keys, job.options.restrict_to, obs_columns)
    scores = {}
    for field, of_programs in answer.scores.items():
        columns = {name: _for_all(values, inputs.keep) for name, values in of_programs.items()}
        scores[getattr(keys, field)] = pd.DataFrame(columns, adata.obs_names, pd.Index(list(columns), dtype=object))
    store.write(adata, keys, result, positions, obs_columns, scores)


def _for_all(values: Any, keep: Array) -> Any:
    """Values of the analysed cells, with missing ones for all others."""
    return pd.api.extensions.take(values, np.where(keep, np.cumsum(keep) - 1, -1), allow_fill=True)
