"""Warnings that the rows are not cells, or the columns not genes."""

import re

import numpy as np
import pandas as pd

from .._base.checks import listing
from .._base.log import warn
from ..cautions import MixedFeaturesWarning, TransposedWarning

# What Cell Ranger and its neighbours call the genes. "RNA" is a biotype too, and counts only beside another assay.
_GENES, _RNA = {"geneexpression", "gex"}, {"rna", "mrna", "gene", "genes"}
_ASSAYS = re.compile("adt|hto|atac|peaks?|prot(ein)?s?|(antibod|hashtag|guide|crispr|multiplex).*")
# By judgement: a column with more values than this holds names, and no types.
_MOST_TYPES = 12
BARCODE = re.compile("[ACGTN]{8,}")
# Identifiers, and some large families of human and mouse symbols.
_GENE = re.compile(
    r"(ENS[A-Z]*G\d{9,}|FBgn\d{7}|WBGene\d{8}|AT\dG\d{5}).*"
    r"|(?i:M?RP[LS]\d+[AXYL]?\d?|MT-(ND|CO|ATP)\d|SLC\d+A\d+|(ZNF|ZFP|TMEM|CCDC)\d+|COL\d+A\d|NDUF[ABSV]\d+)"
)
# By judgement: so many names are read, and so many of them must be known genes.
_N_NAMES, _FEWEST_KNOWN = 5000, 5


def check_feature_types(var: pd.DataFrame) -> bool:
    """`var` holds the features that are tested. True if some are no genes."""
    for name, values in var.items():
        if values.dtype.kind not in "OTU":
            continue
        if len(types := values.dropna().astype(str).value_counts()) > _MOST_TYPES:
            continue
        plain = {each: re.sub(r"[\W_]+", "", each).casefold() for each in map(str, types.index)}
        known = _GENES | _RNA if any(map(_ASSAYS.fullmatch, plain.values())) else _GENES
        genes = [each for each in plain if plain[each] in known]
        if genes and (others := [each for each in plain if each not in genes]):
            warn(
                f"var[{name!r}] marks {types[others].sum():,} of the features as {listing(others)}, and they are "
                "treated as genes. Cells can then cluster by them, as by their hashtag. To leave them out, set "
                f"adata.var['is_gene'] = adata.var[{name!r}] == {genes[0]!r}, and pass mask_var='is_gene'.",
                MixedFeaturesWarning,
            )
            return True
    return False


def check_orientation(rows: pd.Index, columns: pd.Index) -> None:
    in_rows, in_columns = _kind_of(rows), _kind_of(columns)
    if in_rows != "barcodes" and in_columns != "genes" and (in_rows == "genes" or in_columns == "barcodes"):
        axis, kind, names = ("obs", in_rows, rows) if in_rows else ("var", in_columns, columns)
        warn(
            f"The matrix looks transposed: {axis}_names, such as {str(names[0])!r}, look like {kind}. So genes are "
            "analysed as if they were cells. Cells belong in the rows: use adata.T.",
            TransposedWarning,
        )


def _kind_of(names: pd.Index) -> str:
    some = [str(name) for name in names[:: 1 + len(names) // _N_NAMES]]
    if np.mean([BARCODE.search(name) is not None for name in some]) > 1 / 2:
        return "barcodes"
    return "genes" if sum(_GENE.fullmatch(name) is not None for name in some) >= _FEWEST_KNOWN else ""
