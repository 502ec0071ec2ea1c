"""The columns that the flags name. They are the user's, so the output has them as the input did."""

from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count

from anndata import AnnData

from .._base.checks import as_list
from .._result.keys import Keys, colors_key

_OF_OBS = ("groupby", "types", "pseudotime", "lineages", "batch_key", "covariates", "split_by", "mask_obs")
# A column, and then labels.
_WITH_LABELS = ("root", "restrict_to")
_OF_VAR = ("mask_var", "gene_symbols")


def of_obs(arguments: Namespace) -> list[str]:
    named = [name for flag in _OF_OBS for name in as_list(getattr(arguments, flag, None))]
    return named + [given[0] for flag in _WITH_LABELS if len(given := getattr(arguments, flag, [])) > 1]


def of_var(arguments: Namespace) -> list[str]:
    return [name for flag in _OF_VAR for name in as_list(getattr(arguments, flag, None))]


def next_name(adata: AnnData, name: str) -> str:
    return next(each for number in count(2) if (each := f"{name}_{number}") not in adata.obs)


@contextmanager
def spared(adata: AnnData, given: Sequence[str], keys: Keys) -> Iterator[dict[str, str]]:
    """Around a run. What it writes over a `given` column gets another name, which is noted in the yielded dict."""
    before = {name: adata.obs[name].array.copy() for name in given if name in adata.obs}
    colors = {key: adata.uns[key] for key in map(colors_key, before) if key in adata.uns}
    moved: dict[str, str] = {}
    yield moved
    for name, values in before.items():
        if not values.equals(adata.obs[name].array):
            moved[name] = next_name(adata, name)
            adata.obs[moved[name]], adata.obs[name] = adata.obs[name].array, values
    adata.uns.update(colors)
    params = adata.uns[keys.uns]["params"]
    if keys.types in moved:
        params["types_column"] = moved[keys.types]
    if params["groupby"] == keys.clusters and keys.clusters in moved:
        params["groupby"] = moved[keys.clusters]
        if keys.dendrogram in adata.uns:
            adata.uns[keys.dendrogram]["groupby"] = [moved[keys.clusters]]
