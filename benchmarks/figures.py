"""Draw the manual's benchmark figures from the tables of `paper.py`.

python benchmarks/figures.py [TABLES] [OUT]
python benchmarks/figures.py --readme DATA_FOLDER
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

HERE = Path(__file__).parent
COLORS = {
    "scmirror": "#0072b2",
    "estimated whitening": "#56b4e9",
    "paper, 10 splits": "#d55e00",
    "paper, mean inclusion": "#e69f00",
    "paper, 1 split": "#cc79a7",
    "known whitening": "#8c510a",
    "double dip": "#000000",
    "count splitting": "#999999",
    "ClusterDE": "#009e73",
    "scmirror, t-test": "#6a3d9a",
    "scmirror, wilcoxon": "#b2df8a",
    "scmirror, poisson": "#fb9a99",
}
NAMES = {"fdr": "Actual FDR", "power": "Power"}


def lines(ax, table, x, measure):
    for method, color in COLORS.items():
        rows = table[table["method"] == method].sort_values(x)
        if len(rows):
            style = {"linewidth": 2.2, "zorder": 3} if method == "scmirror" else {"linewidth": 1}
            ax.errorbar(rows[x], rows[measure], rows[f"{measure}_se"], color=color, marker=".", label=method, **style)
    if measure == "fdr":
        ax.plot(sorted(table[x]), table.sort_values(x)["level"], ":", color="grey")
        ax.set_yscale("symlog", linthresh=0.1)
        ax.set_yticks([0, 0.05, 0.1, 0.3, 1], ["0", "0.05", "0.1", "0.3", "1"])
    ax.set_ylim(-0.01, 1.1)


def grid(table, factors, x, label):
    panels = list(table.groupby(factors))
    figure, axes = plt.subplots(2, len(panels), figsize=(12, 5.4), sharex=True, sharey="row", squeeze=False)
    for column, (values, rows) in zip(axes.T, panels, strict=True):
        titles = (f"{name.replace('_', ' ')} {value:g}" for name, value in zip(factors, values, strict=True))
        column[0].set_title("\n".join(titles), fontsize="small")
        for ax, measure in zip(column, NAMES, strict=True):
            lines(ax, rows, x, measure)
    for ax, name in zip(axes[:, 0], NAMES.values(), strict=True):
        ax.set_ylabel(name)
    for ax in axes[1]:
        ax.set_xlabel(label)
    return figure


def bars(table, measure, label):
    figure, ax = plt.subplots(figsize=(12, 3.8))
    methods = [name for name in COLORS if name in set(table["method"]) and name != "paper, mean inclusion"]
    means, errors = (
        table.pivot(index="cells", columns="method", values=v)[methods] for v in (measure, f"{measure}_se")
    )
    means.plot.bar(ax=ax, yerr=errors, color=COLORS, rot=0, width=0.8, legend=False)
    ax.set(xlabel="", ylabel=label)
    if measure == "n_selected":
        ax.set_yscale("symlog", linthresh=10)
        ax.set_ylim(bottom=0)
    return figure


def save(figure, path):
    entries = {name: line for ax in figure.axes for line, name in zip(*ax.get_legend_handles_labels(), strict=True)}
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=6, frameon=False, fontsize="small")
    figure.savefig(path, dpi=90)


def readme(folder, path):
    import anndata as ad

    import scmirror as scm

    adata = ad.read_h5ad(folder / "pbmc3k.h5ad")
    adata = adata[adata.obs["seurat_annotations"].isin(["B", "NK"])].copy()
    scm.tl.mds_de(adata)
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.9))
    for plot, ax in zip((scm.pl.mirror, scm.pl.halves, scm.pl.separation), axes, strict=True):
        plot(adata, ax=ax)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="?", type=Path, default=HERE / "results")
    parser.add_argument("out", nargs="?", type=Path, default=HERE.parent / "docs" / "figures")
    parser.add_argument("--readme", type=Path, metavar="DATA_FOLDER", help="draw the README's figure instead")
    arguments = parser.parse_args()
    plt.rcParams["figure.constrained_layout.use"] = True
    arguments.out.mkdir(parents=True, exist_ok=True)
    if arguments.readme:
        readme(arguments.readme, arguments.out / "b_nk.png")
        return
    simulated = {"factors": ["noise", "correlation"], "x": "effect", "label": "Effect"}
    drawers = {
        **dict.fromkeys(("gaussian", "poisson", "trajectory"), lambda table: grid(table, **simulated)),
        "synthetic": lambda table: grid(table, ["ratio", "n_markers", "log2_fold_change"], "level", "Target FDR"),
        "single": lambda table: bars(table, "n_selected", "Genes reported"),
        "pairs": lambda table: bars(table, "power", "Share of the labels' genes found"),
    }
    for study, draw in drawers.items():
        if (path := arguments.tables / f"{study}.csv").exists():
            save(draw(pd.read_csv(path)), arguments.out / f"{study}.png")


if __name__ == "__main__":
    main()
