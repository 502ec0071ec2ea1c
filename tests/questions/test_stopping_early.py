"""Work that is left out changes no answer."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import counts, draw, run, subtypes, summary, types

import scmirror as scm
from scmirror._latent import hierarchy
from scmirror._questions.labels import decide, held_out, question
from scmirror.stats._gap import Gaps


def calls_of(monkeypatch, owner, name):
    calls, usual = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *arguments: calls.append(1) or usual(*arguments))
    return calls


def island_and_slices(seed):
    rng = np.random.default_rng(seed)
    time, is_island, block = rng.random(1200), np.arange(1200) < 300, np.arange(400) // 40
    change = 2 * np.outer(time * ~is_island, block == 0) + 1.5 * np.outer(is_island, block == 1)
    return counts(draw(rng, change), part=np.where(is_island, 2, time > 0.5))


@pytest.mark.parametrize("seed", range(3))
def test_clear_borders_take_fewer_splits_and_get_the_verdicts_of_all(seed, monkeypatch):
    lines = calls_of(monkeypatch, held_out._HeldOut, "straight")
    early, n_early = summary(run(island_and_slices(seed), "part", n_splits=8)), len(lines)
    monkeypatch.setattr(held_out, "FIRST_SPLITS", 8)
    late = summary(run(island_and_slices(seed), "part", n_splits=8))
    assert early["verdict"].tolist() == late["verdict"].tolist() == ["gradient", "gradient", "distinct"]
    assert n_early < len(lines) - n_early


@pytest.mark.parametrize(
    ("depths", "pvalues", "is_settled"),
    [
        ([0.1, 0.2, 0.3], [1e-5] * 3, True),
        ([0.7, 0.9, 1], [1] * 3, True),
        ([0.1, 0.2, 0.45], [1e-5] * 3, False),
        ([0.1, 0.2, 0.9], [1e-5] * 3, False),
        ([0.1, 0.2, 0.3], [1e-5, 1e-5, 0.005], False),
    ],
)
def test_a_border_in_doubt_is_not_settled(depths, pvalues, is_settled):
    first = Gaps(np.array(pvalues), np.array(depths), np.ones(3, bool), None)
    assert decide.is_gap_settled(first, decide.Thresholds()) == is_settled


def test_branches_are_subclustered_only_where_a_label_can_gain(monkeypatch):
    embeddings = calls_of(monkeypatch, hierarchy, "_embed")
    run(types([200, 200, 200, 200], effect=1.8), "type", n_splits=2)
    assert len(embeddings) == 4
    adata = subtypes(3, 3, 1500)
    usual = summary(run(adata, "type", n_splits=3))["verdict"]
    monkeypatch.setattr(question, "SUBCLUSTERING", replace(question.SUBCLUSTERING, least_gain=-1))
    assert usual.equals(summary(run(adata, "type", n_splits=3))["verdict"])


@pytest.mark.parametrize("options", [{}, {"batch_key": "donor"}, {"min_logfoldchange": 0.5}])
def test_marker_lists_are_the_top_of_the_whole_table(options):
    adata = types([200, 150, 150], effect=1.8)
    adata.obs["donor"] = np.resize(list("xyz"), 500)
    adata = run(adata, "type", **options)[:, 10:].copy()
    table = scm.get.mds_de_df(adata).query("selected and scores > 0 and names in @adata.var_names")
    expected = {group: own["names"].tolist() for group, own in table.groupby("group", observed=True)}
    assert len(expected) >= 2
    assert scm.get.markers(adata) == expected


@pytest.mark.parametrize("n_splits", [3, 10])
def test_two_clusters_with_a_short_list_are_confirmed_in_few_splits_too(n_splits):
    adata = subtypes(1, 2, 320)
    found = summary(run(adata, "type", n_splits=n_splits))
    assert found["n_selected"].between(20, 38).all()
    assert found["verdict"].tolist() == ["distinct", "distinct"]
