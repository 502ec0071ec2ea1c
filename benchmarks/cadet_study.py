"""Repeat the comparison with CADET of Wang, Lin and Zhao (2024): 500 cells, 1,000 genes, 100 of them markers.

    python benchmarks/cadet_study.py
    python benchmarks/cadet_study.py --methods scmirror "paper, 10 splits" "known whitening"

The first checks CADET's null p-values and runs every method. The second replaces the named methods' rows, on the
same data sets, and keeps the others. Both rewrite the table and the figure.
"""

import argparse
import time
import warnings
from functools import cache
from itertools import product
from pathlib import Path

import cadet
import figures
import matplotlib.pyplot as plt
import methods
import numpy as np
import pandas as pd
import studies
from scipy import stats

import scmirror as scm

HERE = Path(__file__).parent
N_CELLS, N_GENES, NOISE, LEVEL = 500, 1000, 0.1, 0.05
CORRELATIONS, EFFECTS = (0.0, 0.5, 0.9), (0.0, 0.4, 0.6, 1.0, 2.0)
N_NULL_SETS = 300
KEYS = ["correlation", "effect", "method"]
COLORS = figures.COLORS | {"CADET": "#009e73"}


def cluster(values, seed):
    return cadet.lloyd(values, np.random.default_rng(seed).choice(len(values), 2, replace=False))


def selective(adata, seed, covariance):
    values = methods.dense(adata)
    return methods.by_pvalue(cadet.pvalues(values, covariance, cluster(values, seed)))


METHODS = {
    "scmirror": lambda adata, seed, _: methods.mirror(adata, seed),
    "paper, 10 splits": lambda adata, seed, _: methods.paper(adata, seed),
    "known whitening": lambda adata, seed, covariance: methods.paper(adata, seed, whiten=covariance),
    "double dip": lambda adata, seed, _: methods.double_dip(adata, seed),
    "CADET": selective,
}


@cache
def true_covariance(correlation):
    return studies.autoregressive(N_GENES, correlation) + NOISE**2 * np.eye(N_GENES)


def simulate(correlation, effect, number):
    """A data set and its genes' covariance. They depend on the arguments alone, so methods and reruns share them."""
    rng = np.random.default_rng([round(100 * correlation), round(100 * effect), number])
    adata = scm.datasets.gaussian(N_CELLS, N_GENES, effect=effect, correlation=correlation, noise=NOISE, rng=rng)
    return adata, true_covariance(correlation)


def check_uniformity(n_sets):
    """Print how CADET's p-values, and a z-test's on the same clusters, are spread when no gene differs."""
    rows = []
    for correlation in CORRELATIONS:
        found = {"CADET": [], "z-test": []}
        for number in range(n_sets):
            adata, covariance = simulate(correlation, 0.0, number)
            values = methods.dense(adata)
            # The p-values of one data set move together, so each set gives only one.
            run, gene = cluster(values, number), number % N_GENES
            found["CADET"].extend(cadet.pvalues(values, covariance, run, genes=[gene]))
            found["z-test"].append(2 * stats.norm.sf(abs(cadet.zscores(values, covariance, run)[gene])))
        for test, pvalues in found.items():
            small = np.array(pvalues) < LEVEL
            rows.append((correlation, test, small.mean(), stats.sem(small), stats.kstest(pvalues, "uniform").pvalue))
    table = pd.DataFrame(rows, columns=["correlation", "test", f"below {LEVEL}", "se", "Kolmogorov-Smirnov p"])
    print(table.to_string(index=False, float_format="{:.3g}".format), flush=True)


def compare(names, n_replicates):
    rows = []
    for correlation, effect, number in product(CORRELATIONS, EFFECTS, range(n_replicates)):
        adata, covariance = simulate(correlation, effect, number)
        truth = adata.var["marker"].to_numpy(bool)
        for name in names:
            # Whitening independent genes of equal variance changes nothing.
            if name == "known whitening" and not correlation:
                continue
            start = time.process_time()
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                chosen = METHODS[name](adata, number, covariance)(LEVEL)
            measures = {
                "fdr": (chosen & ~truth).sum() / max(1, chosen.sum()),
                "power": chosen[truth].mean() if truth.any() else np.nan,
                "n_selected": chosen.sum(),
                "seconds": time.process_time() - start,
            }
            rows.append({"correlation": correlation, "effect": effect, "method": name, **measures})
    grouped = pd.DataFrame(rows).groupby(KEYS)
    errors = grouped[["fdr", "power", "n_selected"]].sem().add_suffix("_se")
    return grouped.mean().join(errors).assign(level=LEVEL, replicates=grouped.size()).round(3).reset_index()


def draw(table, path):
    figure, axes = plt.subplots(
        2, len(CORRELATIONS), figsize=(10, 5.4), sharex=True, sharey="row", layout="constrained"
    )
    for column, (correlation, panel) in zip(axes.T, table.groupby("correlation"), strict=True):
        for (ax, measure), name in product(zip(column, figures.NAMES, strict=True), METHODS):
            if len(rows := panel[panel["method"] == name]):
                style = {"linewidth": 2.2, "zorder": 3} if name == "scmirror" else {"linewidth": 1}
                points = rows["effect"], rows[measure], rows[f"{measure}_se"]
                ax.errorbar(*points, color=COLORS[name], marker=".", label=name, **style)
        column[0].axhline(LEVEL, linestyle=":", color="grey")
        column[0].set_title(f"correlation {correlation:g}", fontsize="small")
        column[1].set_xlabel("Effect")
    axes[0, 0].set_yscale("symlog", linthresh=0.1)
    axes[0, 0].set_yticks([0, 0.05, 0.1, 0.3, 1], ["0", "0.05", "0.1", "0.3", "1"])
    for ax, label in zip(axes[:, 0], figures.NAMES.values(), strict=True):
        ax.set(ylabel=label, ylim=(-0.01, 1.1))
    figures.save(figure, path)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--methods", nargs="*", choices=METHODS, default=[*METHODS], help="name none to only redraw")
    parser.add_argument("--replicates", type=int, default=8)
    parser.add_argument("--table", type=Path, default=HERE / "results" / "cadet.csv")
    parser.add_argument("--figure", type=Path, default=HERE.parent / "docs" / "figures" / "cadet.png")
    arguments = parser.parse_args()
    if arguments.replicates < 2:
        parser.error("--replicates must be at least 2, for a standard error")
    if not (arguments.methods or arguments.table.exists()):
        parser.error(f"there is no table to draw at {arguments.table}")
    for path in (arguments.table, arguments.figure):
        path.parent.mkdir(parents=True, exist_ok=True)

    names = [name for name in METHODS if name in arguments.methods]
    if "CADET" in names:
        check_uniformity(N_NULL_SETS)
    parts = [compare(names, arguments.replicates)] if names else []
    if arguments.table.exists():
        stored = pd.read_csv(arguments.table)
        parts.append(stored[~stored["method"].isin(names)])
    table = pd.concat([part for part in parts if len(part)]).sort_values(KEYS)
    table.to_csv(arguments.table, index=False)
    draw(table, arguments.figure)
    print(f"Wrote {arguments.table} and {arguments.figure}")


if __name__ == "__main__":
    main()
