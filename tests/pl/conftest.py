import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import run, types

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
