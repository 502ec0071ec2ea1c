import warnings

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import counts, draw, run, types

import scmirror as scm
from scmirror._cli import main


@pytest.fixture(scope="session")
def _judged():
    adata = types([160, 120, 100, 5], effect=1.8)
    kind = adata.obs["type"].astype(str)
    adata.obs["cluster"] = np.where(kind == "b", np.resize(["b1", "b2"], adata.n_obs), kind)
    adata.obs["cluster"] = adata.obs["cluster"].astype("category")
    return run(adata, "cluster", n_splits=3)


@pytest.fixture
def judged(_judged):
    """Whole types "a" and "c", one cut into "b1" and "b2", and five cells of "d". Genes 0-39 mark b, and so on."""
    return _judged.copy()


@pytest.fixture(scope="session")
def _tissue():
    rng, genes = np.random.default_rng(0), np.arange(400)
    state = np.repeat(np.arange(8), [120, 110, 100, 120, 100, 130, 30, 4])
    family = np.array([0, 0, 0, 1, 1, 2, 3, 4])[state]
    change = 1.8 * (family[:, None] == genes // 30) + 1.5 * (state[:, None] == (genes - 150) // 25)
    x = draw(rng, change - 1)
    x[state == 6] = x[state == 0][:30] + x[state == 5][:30]
    x[:, 398] = 0
    labels = np.array(["t1", "t2", "t3", "m1", "m2", "b", "sums", "scrap"], object)[state]
    labels[0] = None
    adata = counts(x, cluster=pd.Categorical(labels), family=pd.Categorical(np.array(list("TMBDS"))[family]))
    adata.obs["same"] = pd.Categorical(["x"] * len(x))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        run(adata, "cluster", types="family", mask_var=genes != 399, n_splits=3)
        scm.tl.find_programs(adata, covariates="same", n_splits=2, fdr=0.07)
    adata.obs["mds_de_types"] = adata.obs["mds_de_types"].cat.rename_categories({"T": "T <b id=x>&", "M": "=Myeloid"})
    return adata


@pytest.fixture
def tissue(_tissue):
    """Renamed types of the states t1 to t3, and m1 and m2; the type "B"; doublets, "sums"; and four cells of "scrap".

    Genes 0-29 mark the first type, and so on, and from g150 on each state has 25. g398 has no counts, and g399 was
    masked. The run has a remark and no warning, and the programs have a warning.
    """
    return _tissue.copy()


@pytest.fixture(scope="session")
def commanded(tmp_path_factory):
    """The folder in which the command made "out.h5ad" and "report.html" from "islets.h5ad", with two warnings.

    "b1" and "b2" are one type, marked by genes 0-39, and genes 40-79 mark "c". "lumped" holds two types, and "d" has
    five cells. Genes 200-219 are higher in both b and c. There is a UMAP, and some genes have awkward names.
    """
    folder, rng = tmp_path_factory.mktemp("command"), np.random.default_rng(0)
    adata = types([140, 140, 100, 5, 90, 90], effect=1.8)
    kind = adata.obs["type"].astype(str).to_numpy()
    x = adata.X.toarray()
    x[:, 200:220] += rng.poisson(8, (len(x), 20)) * np.isin(kind, ["b", "c"])[:, None]
    names = list(adata.var_names)
    names[40:46] = "Sst", "Sept4", "=SUM(1,2)", "1e5", "<i>&\x01_x0041_", "007"
    names[0], names[390], names[391], names[392] = "Sstr2", "twice", "twice", "Asst"
    labels = np.where(kind == "b", np.resize(["b1", "b2"], len(x)), np.where(np.isin(kind, ["e", "f"]), "lumped", kind))
    obs = pd.DataFrame({"cluster": pd.Categorical(labels), "same": pd.Categorical(["x"] * len(x))}, adata.obs_names)
    adata = ad.AnnData(x, obs=obs)
    adata.obsm["X_umap"] = rng.normal(0, 5, (6, 2))[pd.factorize(kind)[0]] + rng.normal(0, 0.5, (len(x), 2))
    adata.var_names = names
    adata.write_h5ad(folder / "islets.h5ad")
    outputs = ["-o", str(folder / "out.h5ad"), "--report", str(folder / "report.html")]
    options = ["--groupby", "cluster", "--covariates", "same", "--n-splits", "3", "--quiet"]
    assert main([str(folder / "islets.h5ad"), *options, *outputs]) == 0
    return folder
