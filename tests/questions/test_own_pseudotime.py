"""The user's own pseudotime and lineages."""

import anndata as ad
import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_same_tables,
    counts,
    cut,
    draw,
    fork,
    genes_of,
    note,
    refused,
    run,
    selected,
    summary,
    verdicts,
)
from sklearn.decomposition import PCA

import scmirror as scm
from scmirror._latent.pseudotime import diffusion_pseudotime
from scmirror._questions.path import tracing

BOTH, ONLY_A, ONLY_B = (set(range(start, start + 40)) for start in (0, 40, 80))
FORK = {"pseudotime": "time", "lineages": "fates", "n_splits": 3}


def assert_close(found, truth):
    assert len(found & truth) >= 0.9 * len(truth)
    assert len(found - truth) <= 0.15 * len(found)


@pytest.mark.parametrize(
    "options", [{}, {"test": "spline"}, {"batch_key": "batch", "covariates": "score"}, {"latent": "dpt"}], ids=str
)
def test_genes_along_and_between_lineages(options):
    adata = fork()
    adata.obs["batch"], adata.obs["score"] = np.arange(900) % 2, np.random.default_rng(0).normal(size=900)
    run(adata, **FORK, **options)
    assert_close(genes_of(adata, "a"), BOTH | ONLY_A)
    assert_close(genes_of(adata, "b"), BOTH | ONLY_B)
    assert set(scm.get.markers(adata, 30)["a"]) <= set(adata.var_names[:80])
    run(adata, **FORK, **options, groups=["a"], reference="b")
    assert_close(genes_of(adata, "a"), ONLY_A | ONLY_B)
    assert set(scm.get.markers(adata, 20)["b"]) <= set(adata.var_names[80:120])


@pytest.mark.parametrize(
    ("convert", "sign"),
    [
        (lambda time: -100 * time, -1),
        (lambda time: (4 * time).round().astype(int), 1),
        (lambda time: pd.cut(time, 4, labels=["E9", "E10", "E11", "adult"]), 1),
        (lambda time: np.exp(4 * time), 1),
    ],
)
def test_rising_means_rising_in_the_users_column(convert, sign):
    adata = fork()
    adata.obs["time"] = convert(adata.obs["time"])
    run(adata, pseudotime="time", mask_obs=adata.obsm["fates"]["a"], n_splits=3)
    assert_close(genes_of(adata, "pseudotime"), BOTH | ONLY_A)
    assert len(scm.get.markers(adata)["rising" if sign > 0 else "falling"]) >= 75
    assert list(adata.obs) == ["time"]


class Named(np.ndarray):
    """As CellRank's array."""

    names = ("a", "b")


@pytest.mark.parametrize("wrap", [lambda table: table, lambda table: table.to_numpy().view(Named)])
def test_fate_probabilities_give_the_trunk_to_a_rare_fate_too(wrap):
    adata = fork()
    decided = np.clip((adata.obs["time"] - 0.3) / 0.2, 0, 1)
    to_a = 0.8 * (1 - decided) + decided * ~adata.obsm["fates"]["b"]
    table = wrap(pd.DataFrame({"a": to_a, "b": 1 - to_a}))
    found = scm._input.lineages.read_lineages(adata.obs, {"p": table}, "p", adata.obs["time"].to_numpy())
    assert list(found) == ["a", "b"]
    assert all((found[name] == adata.obsm["fates"][name]).mean() > 0.9 for name in found)


def test_a_column_of_labels_missing_times_and_a_tiny_lineage():
    adata = fork()
    adata.obs["branch"] = np.where(np.arange(900) < 20, "tiny", np.where(adata.obsm["fates"]["a"], "a", "b"))
    adata.obs.iloc[-3:, 0] = [np.nan, np.inf, -np.inf]
    run(adata, pseudotime="time", lineages="branch", n_splits=3)
    assert_close(genes_of(adata, "a"), BOTH | ONLY_A)
    assert verdicts(adata)["tiny"] == "undecided"
    assert "Too few cells" in note(adata, 2)
    assert "3 cells with no finite value in 'time' left out" in note(adata)


@pytest.mark.parametrize("seed", range(3))
def test_a_path_and_lineages_made_from_correlated_noise_get_no_genes(seed):
    adata = scm.datasets.poisson(800, 1000, effect=0, correlation=0.9, rng=seed)
    scores = PCA(10, random_state=0).fit_transform(np.log1p(adata.X.toarray()))
    adata.obs["time"] = time = diffusion_pseudotime(scores, int(scores[:, 0].argmin()), 15)
    side, trunk = cut(adata, 2) == 1, time < np.quantile(time, 0.3)
    adata.obsm["fates"] = pd.DataFrame({"a": side | trunk, "b": ~side | trunk}, adata.obs_names)
    for options in ({}, {"lineages": "fates"}, {"lineages": "fates", "reference": "b"}):
        assert not selected(run(adata, pseudotime="time", **options)).any()
        assert (summary(adata)["note"] != "").all()


def test_a_column_that_follows_no_path_selects_nothing():
    adata = fork()
    adata.obs["time"] = np.random.default_rng(5).random(900)
    assert not selected(run(adata, pseudotime="time", n_splits=3)).any()
    assert "did not find a path that follows your pseudotime" in note(adata)


def test_a_callable_sees_neither_column():
    def step(half, rng):
        assert list(half.obs) == []
        return -np.log1p(half.X[:, :40].toarray() / half.X.sum(1).A * 1000).mean(1)

    adata = run(fork(), **FORK, latent=step)
    assert set(adata.var_names[:80]) <= set(scm.get.markers(adata)["a"])


def test_one_callable_does_not_lift_the_other_halfs_gate(monkeypatch):
    def step(half, rng):
        return np.log1p(half.X[:, :40].toarray()).mean(1)

    monkeypatch.setattr("scmirror._result.modes.path.LEAST_GUIDED_AGREEMENT", 1)
    assert selected(run(fork(), pseudotime="time", latent=step, n_splits=3)).any()
    assert not selected(run(fork(), pseudotime="time", latent=(step, "pca"), n_splits=3)).any()


def test_a_note_says_when_most_of_a_branch_is_too_late_to_compare():
    adata = fork(n=1800)
    kept = (adata.obsm["fates"]["a"] | (adata.obs["time"] < 0.55)).to_numpy()
    assert "of the branch 'a' lie in" in note(run(adata, **FORK, reference="b", mask_obs=kept))
    assert "of the branch" not in note(run(adata, **FORK, reference="b"))


def test_stored_and_selected_again(tmp_path):
    run(fork(), **FORK).write_h5ad(tmp_path / "saved.h5ad")
    back = ad.read_h5ad(tmp_path / "saved.h5ad")
    scm.tl.reselect(back, 0.1)
    assert_same_tables(back, run(fork(), **FORK, fdr=0.1))
    with refused(back, "pseudotime has none"):
        scm.tl.reselect(back, min_logfoldchange=1)


@pytest.mark.parametrize(
    ("options", "match"),
    [
        ({"groupby": "word"}, "different questions"),
        ({"root": "g0"}, "Leave root out"),
        ({"pseudotime": None}, "needs a pseudotime"),
        ({"pseudotime": "word"}, "must hold numbers"),
        ({"pseudotime": "same"}, "same in all cells"),
        ({"lineages": "fate"}, "Did you mean 'fates'"),
        ({"lineages": "time"}, "measurements"),
        ({"lineages": "X_pca"}, "booleans or probabilities"),
        ({"lineages": None, "groups": "a"}, "Pass lineages"),
        ({"reference": "nearest"}, "'a', 'b'"),
        ({"reference": "b", "test": "wilcoxon"}, "can't adjust for time"),
        ({"reference": "b", "test": lambda half, latent: None}, "callable can't adjust for time"),
        ({"reference": "b", "n_pcs": 1}, "One PC"),
        ({"min_logfoldchange": 1}, "pseudotime has none"),
    ],
)
def test_refusals(options, match):
    adata = fork(n=100)
    adata.obs["word"], adata.obs["same"], adata.obsm["X_pca"] = "w", 1.0, np.full((100, 2), -3.0)
    with refused(adata, match):
        run(adata, **FORK | options)


def test_stray_cells_at_the_far_end_of_an_axis_do_not_turn_the_path_around():
    time = np.linspace(0, 1, 400)
    own = time.copy()
    own[:12], own[100:104] = np.linspace(-16, -14, 12), -30
    time[:12] = 1
    scaled = tracing.closest_on_scale([own], time)
    assert np.corrcoef(scaled[110:], time[110:])[0, 1] > 0.9


def test_branches_that_hardly_change_with_time_are_compared_all_the_same():
    rng = np.random.default_rng(0)
    time, in_a = rng.random(900), rng.random(900) < 0.5
    late = time > 0.6
    change = np.c_[np.minimum(time, 0.6) * 3, late * in_a, late * ~in_a]
    adata = counts(draw(rng, np.c_[np.repeat(change, 40, axis=1), np.zeros((900, 380))]))
    adata.obs["time"] = time + 0.2 * late * in_a
    adata.obsm["fates"] = pd.DataFrame({"a": in_a | ~late, "b": ~in_a | ~late}, adata.obs_names)
    run(adata, **FORK, groups=["a"], reference="b")
    assert_close(genes_of(adata, "a"), ONLY_A | ONLY_B)


def one_branch_later(shared, seen, lead=2, n=2000):
    """Genes 0-39 and 120-179 follow `shared` in both branches. The user's column is `seen` of the true time."""
    rng = np.random.default_rng(0)
    in_a, late = rng.random(n) < 0.5, rng.random(n) < 0.7
    past_fork = np.where(in_a, rng.beta(lead, 1, n), rng.beta(1, lead, n))
    time = np.where(late, 0.4 + 0.6 * past_fork, 0.4 * rng.random(n))
    change = np.zeros((n, 800))
    change[:, 40:120] = np.repeat(np.c_[late & in_a, late & ~in_a], 40, axis=1)
    change[:, np.r_[:40, 120:180]] = shared(time[:, None], np.linspace(0.45, 0.95, 100))
    adata = counts(rng.poisson(np.exp(rng.normal(0, 0.7, 800) + change)))
    adata.obs["time"] = seen(time, rng)
    adata.obsm["fates"] = pd.DataFrame({"a": in_a | ~late, "b": ~in_a | ~late}, adata.obs_names)
    return adata


def sloping(time, places):
    return 2 * (time - 0.5) * np.resize([1, -1], len(places))


def peaking(time, places):
    return np.where(np.arange(len(places)) % 2, 2 * (time - 0.5), 1.2 * np.exp(-(((time - places) / 0.15) ** 2)))


@pytest.mark.parametrize(
    ("shared", "seen", "test"),
    [
        pytest.param(sloping, lambda time, rng: time + rng.normal(0, 0.2, len(time)), "score", id="noisy"),
        pytest.param(sloping, lambda time, rng: np.floor(4 * time), "score", id="stages"),
        pytest.param(lambda *each: sloping(*each) / 2, lambda time, rng: time, "score", id="faint"),
        pytest.param(sloping, lambda time, rng: 1 / (1.001 - time), "score", id="long tail"),
        pytest.param(peaking, lambda time, rng: time + rng.normal(0, 0.1, len(time)), "spline", id="peaks"),
    ],
)
def test_genes_that_change_alike_are_not_selected_between_branches(shared, seen, test):
    adata = run(one_branch_later(shared, seen), **FORK, groups=["a"], reference="b", test=test)
    assert_close(genes_of(adata, "a"), ONLY_A | ONLY_B)


@pytest.mark.parametrize("options", [{"batch_key": "day"}, {"covariates": "age"}], ids=str)
def test_what_goes_with_time_is_not_adjusted_for_twice(options):
    adata = one_branch_later(sloping, lambda time, rng: time)
    adata.obs["age"] = np.random.default_rng(1).normal(adata.obs["time"], 0.2)
    adata.obs["day"] = pd.qcut(adata.obs["age"], 3, labels=["early", "middle", "late"])
    run(adata, **FORK, **options, groups=["a"], reference="b")
    assert_close(genes_of(adata, "a"), ONLY_A | ONLY_B)


@pytest.mark.parametrize(("lead", "is_noted"), [(1, False), (3, True)])
def test_a_branch_that_is_far_ahead_is_noted(lead, is_noted):
    adata = one_branch_later(sloping, lambda time, rng: time + rng.normal(0, 0.2, len(time)), lead)
    assert ("far ahead" in note(run(adata, **FORK, groups=["a"], reference="b"))) == is_noted


def test_many_cells_do_not_turn_the_error_of_adjusting_into_genes():
    adata = one_branch_later(sloping, lambda time, rng: np.floor(3 * time), n=16000)
    run(adata, **FORK, groups=["a"], reference="b")
    assert_close(genes_of(adata, "a"), ONLY_A | ONLY_B)
