"""Published data sets and their authors' types, beside Wilcoxon's test, COSG and Leiden; what each threshold earns.

python benchmarks/published.py DATA_FOLDER [workflow] [markers] [clusters] [types] [thresholds] [--seed 0]

Each file holds counts, obs["label"], Leiden's clusters as obs["leiden_<resolution>"], and maybe obs["batch"].
"""

import argparse
import warnings
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import anndata as ad
import numpy as np
import pandas as pd
import scanpy as sc
from ablation import changed_number
from sklearn.metrics import adjusted_rand_score, average_precision_score
from sklearn.model_selection import StratifiedKFold

import scmirror as scm
from scmirror._questions.labels import clustering

RESULTS = Path(__file__).parent / "results"
SETS = ("islets_mouse", "worm_neurons", "cortex", "merfish_poa", "marrow_aml", "tumour", "seqfish_embryo")
# These set no threshold. They come without Leiden's clusters.
UNTUNED = ("blood_teaseq", "gut_haber")
OWNERS = {"n_neighbors": "measure.MEASURING", "shared": "places.PLACING", "apart": "places.PLACING"}
# Each is a value at which the threshold does nothing, or nearly.
SWITCHED_OFF = {
    "found": 0.01,
    "parted": 0,
    "by_chance": 0,
    "surely_parted": 1,
    "separable": 2,
    "few_cells": 0,
    "on_share": 0,
    "on_fold": 1,
    "on_level": -1,
    "unresolved": 0,
    "majority": 1,
    "dominant": 1,
    "n_neighbors": 1,
    "valley": 1,
    "gap_level": 0,
    "margin": 1,
    "clean": 2,
    "too_few": 10**6,
    "stable": 0,
    "type_distance": 0,
    "doublet_share": 0,
    "doublet_depth": 0,
    "damage": 1,
    "mitochondrial": 0,
    "scattered": 0,
    "own_genes": 100,
    "shared": 2,
    "apart": 0,
}
CUTS = np.arange(1.2, 2.01, 0.05).round(2)


def name_of(threshold):
    return f"_questions.labels.{OWNERS.get(threshold, 'question.LIMITS')}.{threshold}"


def load(folder, name):
    adata = ad.read_h5ad(folder / f"{name}.h5ad")
    adata.X = adata.X.astype(np.float32)
    return adata


def options(adata, seed):
    return {"rng": seed, "batch_key": "batch" if "batch" in adata.obs else None}


def normalised(adata):
    adata = adata.copy()
    sc.pp.normalize_total(adata, target_sum=None if adata.n_vars <= 1000 else 1e4)
    return sc.pp.log1p(adata, copy=True)


def top_five(adata):
    return pd.DataFrame(adata.uns["rank_genes_groups"]["names"]).head(5).to_dict("list")


def cosg(adata):
    """Dai et al. (2022), with their default penalty of 1."""
    codes, names = pd.factorize(adata.obs["label"])
    indicators = np.eye(len(names))[codes]
    cosines = (adata.X.T @ indicators) / np.sqrt(indicators.sum(0))
    cosines /= np.maximum(np.sqrt(np.asarray(adata.X.multiply(adata.X).sum(0)).T), 1e-12)
    scores = cosines * cosines**2 / np.maximum((cosines**2).sum(1, keepdims=True), 1e-12)
    return {name: list(adata.var_names[np.argsort(-own)[:5]]) for name, own in zip(names, scores.T, strict=True)}


def precisions(fresh, lists, types):
    """How well each type's five genes, added up, pick its cells out of those that did not choose the genes."""
    levels = (fresh[:, lists[each]].X.toarray().sum(1) for each in types)
    found = [average_precision_score(fresh.obs["label"] == each, own) for each, own in zip(types, levels, strict=True)]
    return pd.Series(found, types)


def two_thirds_and_the_rest(adata, seed):
    folds = StratifiedKFold(3, shuffle=True, random_state=seed).split(adata.obs, adata.obs["label"])
    return (adata[rows].copy() for rows in next(folds))


def with_peers(adata, seed):
    """Two thirds of the cells, the other third, and each peer's precision for each type of ten cells or more."""
    used, fresh = two_thirds_and_the_rest(adata, seed)
    logs, fresh, sizes = normalised(used), normalised(fresh), used.obs["label"].value_counts()
    types = list(sizes.index[sizes >= 10])
    sc.tl.rank_genes_groups(logs, "label", groups=types, method="wilcoxon", n_genes=5)
    peers = {"Wilcoxon": top_five(logs), "COSG": cosg(logs)}
    return used, fresh, pd.DataFrame({name: precisions(fresh, lists, types) for name, lists in peers.items()})


def advice(used, peers):
    """On the types that a peer's five genes pick out clearly."""
    clear = peers.index[peers.max(axis=1) >= 0.7]
    table = scm.get.mds_de_summary(used).set_index("group")
    purity = table["n_cells"] / table.groupby("tested_as")["n_cells"].transform("sum")
    confirmed = table["verdict"].isin(["distinct", "gradient"])
    return {"clear": len(clear), "kept": (purity[clear] >= 0.8).sum(), "confirmed": confirmed[clear].sum()}


def markers(folder, seed):
    for name in SETS:
        used, fresh, peers = with_peers(load(folder, name), seed)
        scm.tl.rank_genes_groups(used, "label", **options(used, seed))
        ours = precisions(fresh, top_five(used), list(peers.index)).mean()
        yield {"set": name, "scmirror": ours, **peers.mean(), **advice(used, peers)}


def recovered(label, clusters):
    """The F1 score of each type of ten cells or more, if each cluster is called after its commonest type."""
    called = label.groupby(clusters, observed=True).transform(lambda own: own.mode().iloc[0])
    types = label.value_counts().loc[lambda sizes: sizes >= 10].index
    return pd.Series(
        {k: 2 * ((label == k) & (called == k)).sum() / ((label == k).sum() + (called == k).sum()) for k in types}
    )


def against_authors(adata, types):
    """A type is lost if Leiden's clusters at resolution 3 recovered it, and `types` don't."""
    label = adata.obs["label"]
    f1, in_clusters = recovered(label, types), recovered(label, adata.obs["leiden_3"])
    return {"ARI": adjusted_rand_score(label, types), "F1": f1.mean(), "lost": (f1[in_clusters >= 0.6] < 0.4).mean()}


def with_leiden(adata):
    """By the pipeline that made the other sets' columns."""
    work = normalised(adata)
    sc.pp.highly_variable_genes(work, n_top_genes=min(2000, work.n_vars), subset=True)
    sc.pp.scale(work, max_value=10)
    sc.pp.pca(work, n_comps=30)
    sc.pp.neighbors(work)
    for resolution in (0.5, 3):
        sc.tl.leiden(work, resolution=resolution, flavor="igraph", n_iterations=2, directed=False)
        adata.obs[f"leiden_{resolution}"] = work.obs["leiden"]
    return adata


def precision_of_best_groups(used, fresh, column, lists):
    """Each of the authors' types of ten cells or more gets the five markers of the group that is most like it."""
    both = pd.crosstab(used.obs["label"], used.obs[column])
    likeness = both / np.add.outer(both.sum(axis=1).to_numpy(), both.sum(axis=0).to_numpy())
    best = likeness[both.sum(axis=1) >= 10].idxmax(axis=1)
    return precisions(fresh, {name: lists.get(group, []) for name, group in best.items()}, list(best.index)).mean()


def workflow(folder, seed):
    """The README's one run from Leiden at resolution 3, beside Leiden at 0.5 and Wilcoxon's test."""
    for name in (*SETS, *UNTUNED):
        adata = load(folder, name) if name in SETS else with_leiden(load(folder, name))
        used, fresh = two_thirds_and_the_rest(adata, seed)
        fresh, logs, sizes = normalised(fresh), normalised(used), used.obs["leiden_0.5"].value_counts()
        for cells in (adata, used):
            scm.tl.mds_de(cells, "leiden_3", **options(cells, seed))
        sc.tl.rank_genes_groups(logs, "leiden_0.5", groups=list(sizes.index[sizes > 1]), method="wilcoxon", n_genes=5)
        for column, lists in (
            ("mds_de_types", scm.get.markers(used, 5, level="types")),
            ("leiden_0.5", top_five(logs)),
        ):
            row = {"set": name, "groups": column, "n": adata.obs[column].nunique()}
            row |= against_authors(adata, adata.obs[column])
            yield row | {"markers": precision_of_best_groups(used, fresh, column, lists)}


def types(folder, seed):
    """Each study's types at the cut that is best on the other six, by the sum of ARI and F1 less the lost share."""
    rows, leiden = [], {}
    for name in SETS:
        adata = load(folder, name)
        scm.tl.mds_de(adata, "leiden_3", **options(adata, seed))
        joins, n_flagged = adata.uns["mds_de"]["joins"], (scm.get.mds_de_summary(adata)["flag"] != "").sum()
        for cut in CUTS:
            n_types = 1 + max(n_flagged, ((joins["distance"] >= cut) & (joins["reason"] != "same")).sum())
            rows.append({"set": name, "cut": cut, **against_authors(adata, scm.get.merged_labels(adata, n_types))})
        leiden[name] = against_authors(adata, adata.obs["leiden_0.5"])
    table = pd.DataFrame(rows).eval("merit = ARI + F1 - lost")
    for name in SETS:
        cut = table[table["set"] != name].groupby("cut")["merit"].mean().idxmax()
        row = table[(table["set"] == name) & (table["cut"] == cut)].drop(columns="merit").iloc[0].to_dict()
        yield row | {f"Leiden at 0.5: {measure}": value for measure, value in leiden[name].items()}


def clusters(folder, seed):
    for name in SETS:
        adata = load(folder, name)
        label, leiden = adata.obs["label"], adata.obs.filter(like="leiden_")
        scm.tl.mds_de(adata, "leiden_3", **options(adata, seed))
        cuts = [scm.get.merged_labels(adata, n) for n in range(1, leiden["leiden_3"].nunique() + 1)]
        row = {
            "set": name,
            "Leiden at 3": adjusted_rand_score(label, leiden["leiden_3"]),
            "merged": adjusted_rand_score(label, scm.get.merged_labels(adata)),
            "types": adjusted_rand_score(label, scm.get.merged_labels(adata, level="types")),
            "Leiden at 0.5": adjusted_rand_score(label, leiden["leiden_0.5"]),
            "best cut": max(adjusted_rand_score(label, each) for each in cuts),
            "best resolution": max(adjusted_rand_score(label, each) for _, each in leiden.items()),
        }
        scm.tl.find_clusters(adata, **options(adata, seed))
        for method, found in (("find_clusters", adata.obs["mds_de_clusters"]), ("Leiden at 1", leiden["leiden_1"])):
            row |= {method: adjusted_rand_score(label, found), f"{method} F1": recovered(label, found).mean()}
        yield row


def gated(folder):
    """Three types of blood cell, each cut in two by whether one gene was seen. No part is a type of its own."""
    adata = load(folder, "pbmc3k")
    adata = adata[adata.obs["seurat_annotations"].isin(["B", "NK", "Naive CD4 T"])].copy()
    seen = adata[:, "CD69"].X.toarray().ravel() > 0
    adata.obs["gate"] = adata.obs["seurat_annotations"].astype(str) + np.where(seen, "+", "-")
    return adata


def thresholds(folder, seed):
    """The halves' trees don't depend on these thresholds, so each is built once."""
    cluster, trees, rows = clustering._cluster_half, {}, []

    def cluster_once(*arguments):
        half = arguments[-1]
        trees[half.seed] = trees.get(half.seed) or cluster(*arguments)
        return trees[half.seed]

    def each_off(adata, groupby):
        trees.clear()
        for threshold, value in {"none": None, **SWITCHED_OFF}.items():
            off = nullcontext() if value is None else changed_number(name_of(threshold), value)
            with patch.object(clustering, "_cluster_half", cluster_once), off:
                scm.tl.mds_de(adata, groupby, **options(adata, seed))
            yield threshold, scm.get.mds_de_summary(adata)

    for name in ("islets_mouse", "cortex", "merfish_poa"):
        adata, usual = load(folder, name), {}
        used, _, peers = with_peers(adata, seed)
        for cells, groupby in ((used, "label"), (adata, "leiden_3")):
            for threshold, table in each_off(cells, groupby):
                verdicts, first = table["verdict"], usual.setdefault(groupby, table)
                row = {"off": threshold, "verdicts": len(table), "changed": (verdicts != first["verdict"]).sum()}
                row |= {"distinct": (verdicts == "distinct").sum(), "with genes": (table["n_selected"] > 0).sum()}
                row |= {"borderline": table["note"].str.contains("Borderline").sum()}
                if cells is used:
                    row |= advice(used, peers) | {"flagged": (table["flag"] != "").sum()}
                else:
                    row["merged"] = adjusted_rand_score(adata.obs["label"], scm.get.merged_labels(adata)) / 3
                    row |= {f"types' {k}": v / 3 for k, v in against_authors(adata, adata.obs["mds_de_types"]).items()}
                rows.append(row)
    for threshold, table in each_off(gated(folder), "gate"):
        rows.append({"off": threshold, "gates confirmed": table["verdict"].isin(["distinct", "gradient"]).sum()})
    yield from pd.DataFrame(rows).groupby("off", sort=False).sum().reset_index().to_dict("records")


STUDIES = {study.__name__: study for study in (workflow, markers, clusters, types, thresholds)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of real data sets; see docs/benchmarks.md")
    parser.add_argument("studies", nargs="*", help=f"of {', '.join(STUDIES)}; default: all")
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    sc.settings.verbosity = "error"
    for study in arguments.studies or STUDIES:
        table = pd.DataFrame(STUDIES[study](arguments.data, arguments.seed)).round(3)
        table.to_csv(RESULTS / f"published_{study}.csv", index=False)
        print(table.to_string(index=False), flush=True)
