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


def published_names(labels, types):
    """Each type is named after the labels that make up a fifth of it or more. Namesakes are numbered."""
    shares = pd.crosstab(types, labels, normalize="index")
    names = shares.apply(lambda own: ", ".join(own[own >= 0.2].sort_values(ascending=False).index), axis=1)
    numbered = names + " " + (names.groupby(names).cumcount() + 1).astype(str)
    return numbered.where(names.duplicated(keep=False), names).to_dict()


def readme(folder, out):
    """The map and tree of the first tutorial's clusters, the README's dot plot, and the picture of the idea."""
    import anndata as ad
    import scanpy as sc

    import scmirror as scm

    adata = ad.read_h5ad(folder / "pbmc3k.h5ad")
    mitochondrial = adata[:, adata.var_names.str.startswith("MT-")].X.sum(1).A1 / adata.X.sum(1).A1
    adata = adata[mitochondrial < 0.05].copy()
    adata.X = adata.X.astype("float32")
    pair = adata[adata.obs["seurat_annotations"].isin(["B", "NK"])].copy()
    sc.pp.filter_genes(adata, min_cells=3)
    sc.pp.normalize_total(adata, target_sum=1e4)
    sc.pp.log1p(adata)
    sc.pp.highly_variable_genes(adata, n_top_genes=2000)
    scaled = sc.pp.scale(adata[:, adata.var["highly_variable"]].X.toarray(), max_value=10)
    adata.obsm["X_pca"] = sc.pp.pca(scaled, n_comps=15)
    sc.pp.neighbors(adata)
    sc.tl.umap(adata)
    sc.tl.leiden(adata, resolution=2, flavor="igraph", n_iterations=2, directed=False)
    scm.tl.mds_de(adata, "leiden")
    scm.pl.cluster_map(adata, ax=plt.subplots(figsize=(7, 5.6))[1]).figure.savefig(out / "cluster_map.png", dpi=110)
    types = adata.obs["mds_de_types"]
    adata.obs["mds_de_types"] = types.cat.rename_categories(published_names(adata.obs["seurat_annotations"], types))
    scm.pl.cluster_tree(adata).figure.savefig(out / "cluster_tree.png", dpi=100, bbox_inches="tight")

    with plt.rc_context({"figure.constrained_layout.use": False}):
        markers = scm.get.markers(adata, 3, level="types", specific=True)
        sc.pl.dotplot(adata, markers, "mds_de_types", standard_scale="var", show=False)
        plt.savefig(out / "markers.png", dpi=90, bbox_inches="tight")

    figure, axes = plt.subplots(1, 2, figsize=(9, 4.4))
    noise = scm.datasets.poisson(500, 2000, effect=0)
    for cells, ax, title in ((noise, axes[0], "One population, simulated"), (pair, axes[1], "B and NK cells")):
        scm.tl.mds_de(cells)
        scm.pl.halves(cells, n_genes=6, ax=ax).set_title(f"{title}: {cells.var['mds_de_selected'].sum():,} genes")
    figure.savefig(out / "idea.png", dpi=100)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tables", nargs="?", type=Path, default=HERE / "results")
    parser.add_argument("out", nargs="?", type=Path, default=HERE.parent / "docs" / "figures")
    parser.add_argument("--readme", type=Path, metavar="DATA_FOLDER", help="draw the figures of real cells instead")
    arguments = parser.parse_args()
    plt.rcParams["figure.constrained_layout.use"] = True
    arguments.out.mkdir(parents=True, exist_ok=True)
    if arguments.readme:
        readme(arguments.readme, arguments.out)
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
