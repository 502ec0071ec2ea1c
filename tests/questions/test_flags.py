"""Doublets, damaged cells and leftovers are flagged, and spoil nothing else."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import counts, draw, lazy, run, summary
from matplotlib import pyplot as plt

import scmirror as scm
from scmirror._cli import multiqc
from scmirror._result.message import sentence
from scmirror._result.view import View

pytestmark = pytest.mark.filterwarnings("ignore::scmirror.cautions.QualityWarning")
BLOCK = np.arange(500) // 40


def tissue(seed, extra):
    """Types a, b and c with 40 markers each, and 80 more cells that are labelled "x"."""
    rng, label = np.random.default_rng(seed), np.arange(1280) % 3
    change = 1.8 * (label[:, None] == BLOCK) + 1.3 * (np.arange(500) >= 495)
    if extra == "stage":
        change[:80] = np.log((np.exp(change[0]) + np.exp(change[1])) / 2)
    if extra in ("large", "shallow", "muscle"):
        change[:80] = 1.8 * (BLOCK == 3) + {"large": 0.9, "shallow": -1.6, "muscle": 0}[extra]
        change[:80, 495:] += 4 if extra == "muscle" else 1.3
    x = draw(rng, change)
    if extra == "doublets":
        x[:80] = x[90:330:3] + x[91:331:3]
    if extra == "damaged":
        x[:80, :495] = rng.binomial(x[:80, :495], 0.12)
    adata = counts(x, cluster=pd.Categorical(np.where(np.arange(1280) < 80, "x", np.array(list("abc"))[label])))
    adata.var_names = [*adata.var_names[:495], *(f"MT-ND{k}" for k in range(5))]
    adata.obs["batch"] = rng.integers(2, size=1280)
    return adata


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("flag", ["doublets", "damaged", "mixed"])
def test_an_artefact_is_flagged_and_stays_out_of_the_others(flag, seed):
    adata = run(tissue(seed, flag), "cluster", batch_key="batch" if seed else None, n_splits=3)
    table = summary(adata).set_index("group")
    assert table["flag"].tolist() == ["", "", "", flag]
    assert table["type"].tolist() == ["a", "b", "c", "x"]
    assert (table["verdict"][:3] == "distinct").all()
    assert "x" not in set(table["closest"])
    assert (table["n_specific"][:3] >= 36).all()
    assert scm.get.mds_de_summary(adata, level="types")["flag"].tolist() == ["", "", "", flag]
    if flag == "doublets":
        assert all(name in table["note"]["x"] for name in ("'a'", "'b'"))
        assert table["n_selected"]["x"] >= 40


@pytest.mark.parametrize("extra", ["stage", "large", "shallow", "muscle"])
def test_a_true_type_with_one_sign_of_an_artefact_is_not_flagged(extra):
    assert set(summary(run(tissue(0, extra), "cluster", n_splits=3))["flag"]) == {""}


def test_the_flags_are_the_same_on_dask_and_are_shown(tmp_path):
    adata = run(lazy(tissue(0, "doublets"), [], 400), "cluster", n_splits=3)
    assert summary(adata)["flag"].tolist() == ["", "", "", "doublets"]
    view = View.of(adata, "mds_de")
    assert "Flagged as doublets: 'x'" in sentence(view.result)
    for plot in (scm.pl.cluster_tree, scm.pl.cluster_map):
        assert sum("[doublets]" in text.get_text() for text in plot(adata).texts) == 1
    plt.close("all")
    multiqc.write(view, tmp_path / "s_mqc.json")
    assert json.loads((tmp_path / "s_mqc.json").read_text())["data"]["s"]["Doublets"] == 1


@pytest.mark.parametrize("seed", range(2))
def test_programs_of_doublets_are_flagged_and_a_true_one_is_not(seed):
    rng, label = np.random.default_rng(seed), np.arange(1500) % 3
    x = draw(rng, 2.0 * (label[:, None] == BLOCK) + 0.6 * np.outer(rng.normal(size=1500), BLOCK == 5))
    x[:90] += x[rng.integers(90, 1500, 90)]
    adata = counts(x, type=label)
    scm.tl.find_programs(adata, "type", n_splits=5)
    flags = scm.get.mds_de_summary(adata, key="mds_programs").set_index("group")["flag"]
    is_true = {name: int(genes[0][1:]) // 40 == 5 for name, genes in scm.get.markers(adata, key="mds_programs").items()}
    assert flags.to_dict() == {name: "" if true else "doublets" for name, true in is_true.items()}
    assert set(flags) == {"", "doublets"}


@pytest.mark.parametrize("seed", range(2))
def test_programs_that_are_active_together_keep_their_own_genes(seed):
    rng = np.random.default_rng(seed)
    activity = 0.7 * (rng.normal(size=(2000, 3)) + rng.normal(size=(2000, 1)))
    adata = counts(draw(rng, np.c_[np.repeat(0.5 * activity, 40, axis=1), np.zeros((2000, 600))]))
    scm.tl.find_programs(adata, n_splits=5)
    blocks = [adata.var_names.get_indexer(genes) // 40 for genes in scm.get.markers(adata, key="mds_programs").values()]
    assert sorted(own[0] for own in blocks) == [0, 1, 2]
    assert np.mean([(own != own[0]).mean() for own in blocks]) <= 0.07


def test_a_program_is_drawn_where_it_is_active():
    """It is always on in type 0, on in half of type 1, and off in type 2. Centred, type 0 would look like type 2."""
    rng, label = np.random.default_rng(0), np.arange(1200) % 3
    is_on = (label == 0) | ((label == 1) & (rng.random(1200) < 0.5))
    adata = counts(draw(rng, 1.5 * (label[:, None] == BLOCK) + 1.5 * np.outer(is_on, BLOCK == 5)), type=label)
    scm.tl.find_programs(adata, "type", n_splits=3)
    drawn = scm.pl.programs(adata).images[0].get_array()[0]
    plt.close("all")
    assert drawn[:2].min() > 0.8
    assert drawn[2] < 0.3
