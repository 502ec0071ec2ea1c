"""One run gives the types, their markers, and the states within them."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
import scanpy as sc
from helpers import counts, draw, refused, run, summary, types
from matplotlib import pyplot as plt

import scmirror as scm
from scmirror._cli import main
from scmirror._result import store
from scmirror._result.joined import short_names
from scmirror._result.modes.labels import LabelsMode

LEVELS = ("clusters", "types", "states")


def families(seed=0):
    """Family f has the genes from 40 f on, and each of its states s those from 120 + 30 s on."""
    rng, state = np.random.default_rng(seed), np.arange(1200) % 6
    genes, family = np.arange(600), np.array([0, 0, 0, 1, 1, 2])[state]
    change = 1.8 * (family[:, None] == genes // 40) + 1.0 * (state[:, None] == (genes - 120) // 30)
    return counts(draw(rng, change), state=pd.Categorical(state.astype(str)), family=np.array(list("XYZ"))[family])


@pytest.fixture(scope="module")
def ran():
    return run(families(), "state", types="family")


@pytest.fixture
def done(ran):
    return ran.copy()


def positions(adata, **options):
    return {name: adata.var_names.get_indexer(genes) for name, genes in scm.get.markers(adata, **options).items()}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("specific", [False, True])
def test_a_state_is_compared_with_its_own_type_alone(seed, specific):
    adata = run(families(seed), "state", types="family")
    lists = positions(adata, level="states", specific=specific)
    assert list(lists) == list("01234")
    is_own = np.concatenate([(genes - 120) // 30 == int(name) for name, genes in lists.items()])
    assert is_own.mean() >= 0.92
    assert is_own.sum() >= 140
    for code, genes in enumerate(positions(adata, level="types", specific=specific).values()):
        assert set(genes[:40]) == set(range(40 * code, 40 * code + 40)) or code == 2
        assert (genes < 300).mean() >= 0.92


def test_the_summaries_the_tree_and_closest_tell_one_story(done):
    of_types, of_states = (scm.get.mds_de_summary(done, level=level) for level in LEVELS[1:])
    assert of_types[["group", "n_cells", "n_states"]].to_numpy().tolist() == [
        ["X", 600, 3],
        ["Y", 400, 2],
        ["Z", 200, 1],
    ]
    assert of_states["type"].tolist() == of_states["reference"].tolist() == list("XXXYY")
    assert scm.get.merged_labels(done, 3).cat.categories.tolist() == ["0+1+2", "3+4", "5"]
    table = summary(done).set_index("group")
    assert table["type"][table["closest"][:5]].tolist() == list("XXXYY")
    assert done.obs["mds_de_types"].tolist() == done.obs["family"].tolist()


def test_names_given_in_the_column_are_followed_everywhere(done, tmp_path):
    before = scm.get.markers(done, 5, level="types")
    done.obs["mds_de_types"] = done.obs["mds_de_types"].cat.rename_categories({"X": "Y", "Y": "T & NK"})
    done.obs["state"] = done.obs["state"].cat.rename_categories({"0": "naive"})
    done.write_h5ad(tmp_path / "a.h5ad")
    done = ad.read_h5ad(tmp_path / "a.h5ad")[::-1].copy()
    assert scm.get.markers(done, 5, level="types") == {"Y": before["X"], "T & NK": before["Y"], "Z": before["Z"]}
    assert scm.get.mds_de_df(done, "naive", level="states")["reference"].eq("Y").all()
    assert summary(done)["type"].tolist() == ["Y"] * 3 + ["T & NK"] * 2 + ["Z"]
    assert scm.get.merged_labels(done, level="types").tolist() == done.obs["mds_de_types"].tolist()
    assert "T & NK" in [text.get_text() for text in scm.pl.cluster_tree(done).texts]
    plt.close("all")
    scm.pl.report(done, tmp_path / "report.html")
    assert "T &amp; NK" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_joining_types_by_hand_asks_for_a_run_with_them(done):
    done.obs["mds_de_types"] = done.obs["mds_de_types"].astype(str).replace({"Z": "Y"})
    with pytest.warns(scm.cautions.ChangedLabelsWarning, match="types='mds_de_types'"):
        assert list(scm.get.markers(done, level="types")) == list("XYZ")
    assert list(scm.get.markers(run(done, "state", types="mds_de_types"), level="types")) == list("XY")


@pytest.mark.parametrize("level", LEVELS[1:])
def test_scanpy_draws_a_level(done, level):
    scm.tl.to_rank_genes_groups(done, level=level, all_genes=True)
    assert done.uns["rank_genes_groups"]["params"]["groupby"] == f"mds_de_{level}"
    for name, genes in scm.get.markers(done, 5, level=level).items():
        assert sc.get.rank_genes_groups_df(done, name)["names"][:5].tolist() == genes
    assert sc.pl.rank_genes_groups_dotplot(done, n_genes=2, dendrogram="mds_de_dendrogram", show=False)
    plt.close("all")


def test_reselect_equals_a_fresh_run_at_every_level(done):
    options = {"fdr": 0.2, "min_logfoldchange": 0.5}
    scm.tl.reselect(done, **options)
    fresh = run(families(), "state", types="family", **options)
    for level in LEVELS:
        for table in (scm.get.mds_de_df, scm.get.mds_de_summary):
            pd.testing.assert_frame_equal(table(done, level=level), table(fresh, level=level))


def test_the_result_takes_under_300_bytes_a_gene_and_cluster_when_every_type_has_two_states():
    adata = types([40] * 20, n_genes=1000, effect=1.8)
    adata.obs["pair"] = (adata.obs["type"].cat.codes // 2).astype(str)

    def size(record):
        return sum(size(each) if isinstance(each, dict) else getattr(each, "nbytes", 0) for each in record.values())

    assert 200 < size(run(adata, "type", types="pair", n_splits=10).uns["mds_de"]) / (20 * 1000) <= 300


def test_pieces_in_two_of_the_users_types_are_not_merged():
    adata = types([400, 200])
    adata.obs["part"] = np.where(adata.obs["type"] == "a", np.resize(["p", "q"], 600), "b")
    adata.obs["own"] = adata.obs["part"]
    assert scm.get.merged_labels(run(adata, "part")).nunique() == 2
    assert scm.get.merged_labels(run(adata, "part", types="own")).nunique() == 3
    assert scm.get.markers(adata, level="states") == {}
    assert scm.get.mds_de_df(adata, level="states").empty


def test_bad_types_are_refused():
    adata = families()
    adata.obs["other"], adata.obs["gaps"] = np.arange(1200) // 600, adata.obs["family"].where(adata.obs["state"] != "5")
    for groupby, column, said in [
        ("state", "other", "'0'.*several"),
        ("state", "gaps", "'5'"),
        (None, "family", "groupby"),
    ]:
        with refused(adata, said):
            run(adata, groupby, types=column)


def test_a_level_that_is_missing_says_why():
    adata = run(families(), "state", groups=["0"], n_splits=2)
    assert "mds_de_types" in adata.obs
    for level, said in [("types", "groups or a reference"), ("type", "Did you mean")]:
        with refused(adata, said):
            scm.get.markers(adata, level=level)


def test_a_run_on_our_types_gives_them_back_and_spares_their_column():
    adata = run(families(), "state", n_splits=3)
    before = adata.obs["mds_de_types"].copy()
    assert summary(run(adata, "mds_de_types", n_splits=3))["type"].tolist() == before.cat.categories.tolist()
    pd.testing.assert_series_equal(adata.obs["mds_de_types"], before)
    with refused(adata, "was an input"):
        scm.tl.to_rank_genes_groups(adata, level="types")


@pytest.mark.parametrize(
    ("parts", "name"),
    [
        (["2", "5"], "2+5"),
        (["0", "3", "4", "7", "11", "12", "15"], "0+3+4 and 4 more"),
        (["Ductal - terminal ductal like", "Ductal - MHC Class II", "x"], "Ductal - terminal ductal like and 2 more"),
    ],
)
def test_a_types_name_stays_short(parts, name):
    assert set(short_names(parts, [0] * len(parts), [1] * len(parts)).values()) == {name}


def test_a_shortened_name_shows_the_largest_parts():
    assert set(short_names(list("abcde"), [0] * 5, [8, 50, 9, 700, 60]).values()) == {"d+e+b and 2 more"}


def test_the_closing_message_counts_a_scrap_apart():
    result = store.read(run(types([200, 200, 6], effect=3), "type"), "mds_de")
    said = LabelsMode().sentence(result)
    assert "form 2 types and 2 states" in said
    assert "Too small to count as types, though listed there: 'c'" in said


def test_tested_as_tells_a_merged_cluster_from_a_label_of_that_name():
    adata = types([400, 200])
    adata.obs["part"] = np.where(adata.obs["type"] == "a", np.resize(["1", "2"], 600), "1+2")
    tested_as = summary(run(adata, "part")).set_index("group")["tested_as"]
    assert tested_as["1"] == tested_as["2"] != tested_as["1+2"]


@pytest.mark.parametrize("n_stages", [2, 3])
def test_long_stages_of_a_bent_path_are_gradients(n_stages):
    rng = np.random.default_rng(0)
    time = rng.random(3000)
    peaks = np.log1p(3 * np.exp(-((time[:, None] - np.linspace(-0.3, 1.3, 150)) ** 2) / 0.03))
    adata = counts(draw(rng, np.c_[peaks, np.zeros((3000, 250))] - 1), stage=(time * n_stages).astype(int))
    assert set(summary(run(adata, "stage", n_splits=3))["verdict"]) == {"gradient"}


def test_the_command_writes_the_types_by_default_and_the_states_if_asked(tmp_path):
    families().write_h5ad(tmp_path / "a.h5ad")
    flags = ["--groupby", "state", "--types", "family", "--n-splits", "2", "-q", "--states-summary", tmp_path / "s.csv"]
    assert main(list(map(str, [tmp_path / "a.h5ad", "-o", tmp_path / "b.h5ad", *flags]))) == 0
    assert pd.read_csv(tmp_path / "b.types.csv").query("selected")["group"].unique().tolist() == list("XYZ")
    assert pd.read_csv(tmp_path / "s.csv")["type"].tolist() == list("XXXYY")
