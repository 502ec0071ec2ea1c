"""What happens to the user's own clusters: leaks, merging and markers.

python benchmarks/clusters.py DATA_FOLDER [STUDY ...] [--replicates 3]
"""

import argparse
import time
import warnings
from pathlib import Path

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
import simulations
import studies
from sklearn.metrics import adjusted_rand_score

import scmirror as scm

RESULTS = Path(__file__).parent / "results"
# Model-chosen, from the markers that Seurat's and scanpy's tutorials and immunology textbooks use for these types.
TEXTBOOK = {
    studies.PBMC: {
        "B": "CD79A MS4A1 CD79B",
        "CD14+ Mono": "CD14 LYZ S100A9",
        "CD8 T": "CD8A CD8B CCL5",
        "DC": "FCER1A CD1C CST3",
        "FCGR3A+ Mono": "FCGR3A MS4A7 LST1",
        "Memory CD4 T": "IL7R CD2",
        "NK": "GNLY NKG7 GZMB",
        "Naive CD4 T": "CCR7 LEF1 SELL",
        "Platelet": "PPBP PF4 GNG11",
    },
    ("pancreas", "label"): {
        "Alpha": "Gcg Arx",
        "Beta": "Ins1 Ins2 Pdx1",
        "Delta": "Sst Hhex",
        "Ductal": "Sox9 Spp1",
        "Epsilon": "Ghrl",
        "Ngn3 high EP": "Neurog3",
        "Pre-endocrine": "Fev",
    },
}


def leaks(_folder, seed):
    """The share of clusters cut from noise that get markers against their nearest sibling."""
    rng = np.random.default_rng(seed)
    typed = simulations.types(rng, [1500, 400], n_lineages=2, n_genes=1500)
    sets = {"one true type": (typed, (typed.obs["type"] == "0").to_numpy())}
    for n_genes in (2000, 1000, 300):
        noise = scm.datasets.poisson(1500, n_genes, effect=0, correlation=0.9, rng=rng)
        sets[f"noise, {n_genes} genes"] = noise, np.ones(noise.n_obs, bool)
    for name, (adata, inside) in sets.items():
        for cut, pieces in cuts(adata[inside], seed).items():
            adata.obs["cluster"] = "other"
            adata.obs.loc[inside, "cluster"] = pieces
            scm.tl.mds_de(adata, "cluster", reference="nearest", rng=seed)
            table = scm.get.mds_de_summary(adata).query("group != 'other' and reference != 'other'")
            shares = scm.get.merged_labels(adata)[inside].value_counts(normalize=True)
            figures = {"with markers": (table["n_selected"] > 0).mean(), "in largest merged": shares.iloc[0]}
            yield {"cells": name, "labels": cut}, figures


def cuts(adata, seed):
    """Leiden's clusters at four resolutions, and the coarsest of them each cut in four by a run of its own."""
    leiden = simulations.Leiden(adata, seed)
    found = {f"{n} clusters": leiden.into(n) for n in (3, 10, 30, 60)}
    first, second = found["3 clusters"], np.zeros(adata.n_obs, int)
    for piece in np.unique(first):
        second[first == piece] = simulations.Leiden(adata[first == piece], seed).into(4)
    found["subclustered"] = first * (second.max() + 1) + second
    return {name: labels.astype(str) for name, labels in found.items()}


def merging(folder, seed):
    for name, column, resolution in (
        (*studies.ZHENG, 2.5),
        ("lines3_celseq2", "label", 3),
        ("pollen_reads", "label", 2),
    ):
        adata = studies.population(folder, name).copy()
        leiden, truth = simulations.Leiden(adata, seed), adata.obs[column]
        adata.obs["cluster"], start = leiden.at(resolution).astype(str), time.perf_counter()
        scm.tl.mds_de(adata, "cluster", rng=seed)
        figures = {"seconds": time.perf_counter() - start, "Leiden": adjusted_rand_score(truth, adata.obs["cluster"])}
        figures["merged"] = adjusted_rand_score(truth, scm.get.merged_labels(adata))
        figures["best resolution"] = max(
            adjusted_rand_score(truth, leiden.at(each)) for each in np.geomspace(0.05, 4, 20)
        )
        yield {"cells": name, "resolution": resolution}, figures


def markers(folder, seed):
    """The share of textbook markers in their type's top ten."""
    for (name, column), textbook in TEXTBOOK.items():
        adata = ad.read_h5ad(folder / f"{name}.h5ad")
        adata = adata[adata.obs[column] != "unassigned"].copy()
        sc.pp.normalize_total(adata, target_sum=1e4)
        sc.pp.log1p(adata)
        scm.tl.mds_de(adata, column, rng=seed)
        tops = {"scmirror": scm.get.markers(adata, 10)}
        for method in ("wilcoxon", "t-test") if not seed else ():
            sc.tl.rank_genes_groups(adata, column, method=method, n_genes=10)
            tops[method] = pd.DataFrame(adata.uns["rank_genes_groups"]["names"]).to_dict("list")
        wanted = [
            (group, gene) for group, genes in textbook.items() for gene in genes.split() if gene in adata.var_names
        ]
        for method, top in tops.items():
            ribosomal = pd.Series([gene for genes in top.values() for gene in genes]).str.match(r"(?i)rp[ls]p?\d|mt-")
            found = np.mean([gene in top.get(group, ()) for group, gene in wanted])
            yield (
                {"cells": name, "of": len(wanted), "method": method},
                {"textbook": found, "ribosomal": ribosomal.mean()},
            )


def silence(folder, seed):
    """Genes reported within one population, with and without a least change."""
    for name, source in studies.SINGLE.items():
        adata = studies.population(folder, *source).copy()
        scm.tl.mds_de(adata, rng=seed)
        counts = {"any change": adata.var["mds_de_selected"].sum()}
        scm.tl.reselect(adata, min_logfoldchange=1)
        yield {"cells": name}, counts | {"twofold": adata.var["mds_de_selected"].sum()}


def calibration(folder, seed):
    """The share of false genes among those with a q-value up to each level, for markers planted in real cells."""
    real = studies.population(folder, *studies.PBMC, "Naive CD4 T")
    adata = scm.datasets.plant_markers(real, n_markers=400, log2_fold_change=1.25, rng=seed)
    scm.tl.mds_de(adata, rng=seed)
    table = scm.get.mds_de_df(adata)
    true = adata.var["marker"][table["names"]].to_numpy()
    for level in studies.LEVELS:
        chosen = table["qvalue"].to_numpy() <= level
        yield {"level": level}, {"fdr": (chosen & ~true).sum() / max(1, chosen.sum()), "power": chosen[true].mean()}


STUDIES = {study.__name__: study for study in (leaks, merging, markers, silence, calibration)}


def summarise(rows):
    """From (factors, figures) for each replicate, means and standard errors."""
    runs = pd.DataFrame([factors | figures for factors, figures in rows]).groupby(list(rows[0][0]), sort=False)
    return runs.mean().join(runs.sem().add_suffix(" se")).assign(replicates=runs.size()).round(3)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of real data sets; see docs/benchmarks.md")
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}; default: all")
    parser.add_argument("--replicates", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    for study in arguments.studies or STUDIES:
        table = summarise([row for seed in range(arguments.replicates) for row in STUDIES[study](arguments.data, seed)])
        table.to_csv(RESULTS / f"{study}.csv")
        print(table.to_string(), flush=True)
