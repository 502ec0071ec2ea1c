"""How much the numbers that were set by judgement matter: each is changed in turn, beside a change of seed.

python benchmarks/judgement.py DATA_FOLDER

The table gives the share of the selected genes that change, and the number of verdicts that do.
"""

import argparse
import warnings
from pathlib import Path
from unittest.mock import patch

import ablation
import numpy as np
import pandas as pd
import published

import scmirror as scm


def clusters(folder):
    return published.load(folder, "worm_neurons"), {"groupby": "leiden_2", "batch_key": "batch"}


def two_groups(folder):
    return published.load(folder, "lines3_celseq2"), {}


def rooted_path(folder):
    return published.load(folder, "pancreas"), {"latent": "dpt", "root": "Sox9"}


def unrooted_path(folder):
    return published.load(folder, "pancreas"), {"latent": "dpt"}


def branches(folder):
    make, options = ablation.KINDS["branches, noisy time"]
    return make(np.random.default_rng(0), folder), options


# The first value switches the step off where that is possible, or else halves the number. The second doubles it.
NUMBERS = {
    clusters: {
        "_association.size_factors.MEDIAN_STEPS": (0, 6),
        "_association.size_factors.BIWEIGHT_STEPS": (0, 16),
        "_latent.batches.ALIGNMENT.prior_cells": (1e-6, 10),
        "_latent.batches.ALIGNMENT.n_rounds": (1, 16),
        "_questions.labels.design.CONFOUNDING.fair_share": (0, 0.2),
    },
    two_groups: {
        "_latent.features._N_ABUNDANT": (150, 600),
        "_latent.features._THETA_QUANTILE": (0.125, 0.5),
    },
    rooted_path: {"_latent.pseudotime._NEARLY_RICHEST": (0, 0.4)},
    unrooted_path: {"_questions.path.inferred._END_SHARE": (0, 0.04)},
    branches: {
        "_questions.path.branches._STRAGGLERS": (0, 0.04),
        "_latent.pseudotime.N_CLOSEST": (1, 11),
    },
}


def result(adata, options, seed=0):
    scm.tl.mds_de(adata, **options, rng=seed, progress=False)
    return adata.uns["mds_de"]["selected"], scm.get.mds_de_summary(adata)["verdict"].to_numpy()


def change(usual, other):
    return {
        "genes": (usual[0] ^ other[0]).sum() / (usual[0] | other[0]).sum(),
        "verdicts": (usual[1] != other[1]).sum(),
    }


def rows(folder):
    for make, numbers in NUMBERS.items():
        adata, options = make(folder)
        usual = result(adata, options)
        yield {"data": make.__name__, "number": "another seed", **change(usual, result(adata, options, 1))}
        for name, values in numbers.items():
            for value in values:
                with ablation.changed_number(name, value):
                    changed = change(usual, result(adata, options))
                yield {"data": make.__name__, "number": name, "value": value, **changed}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of real data sets; see docs/benchmarks.md")
    folder = parser.parse_args().data
    warnings.simplefilter("ignore")
    # Compiled code keeps the numbers that it was built with. The plain score test gives the same results.
    with patch("scmirror._association.can_tabulate", lambda _: False):
        table = pd.DataFrame(rows(folder), columns=["data", "number", "value", "genes", "verdicts"]).round(3)
    table.to_csv(published.RESULTS / "judgement.csv", index=False)
    print(table.to_string(index=False))
