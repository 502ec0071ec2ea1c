import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import scmirror as scm
from scmirror.stats import _select
from scmirror.stats._ladder import LEVELS, ladder
from scmirror.stats._mirror import Tails
from scmirror.stats._valley import DEEP, valley

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "reference_selection.json").read_text())


@pytest.mark.parametrize("case", REFERENCE, ids=lambda case: case["name"])
def test_original_rule_equals_the_r_package(case):
    mirrors, fdr = np.array(case["mirrors"]), case["fdr"]
    assert [(m >= scm.stats.mirror_threshold(m, fdr)).sum() for m in mirrors] == case["n_selected_per_split"]
    for inclusion in ("weighted", "mean"):
        chosen = scm.stats.select(mirrors, fdr, rule="original", inclusion=inclusion)
        assert np.flatnonzero(chosen).tolist() == case[f"selected_{inclusion}"]


@pytest.mark.parametrize("seed", range(20))
def test_threshold_is_the_smallest_that_passes_and_rises_as_the_level_falls(seed):
    rng = np.random.default_rng(seed)
    mirror = np.round(rng.normal(size=200) + 4 * (rng.random(200) < rng.random()), 1)
    found = []
    for fdr in (0.01, 0.05, 0.1, 0.3):
        passing = [
            t for t in np.abs(mirror) if t > 0 and (1 + (mirror <= -t).sum()) / max(1, (mirror >= t).sum()) <= fdr
        ]
        found.append(scm.stats.mirror_threshold(mirror, fdr))
        assert found[-1] == min(passing, default=np.inf)
    assert found == sorted(found, reverse=True)


@pytest.mark.parametrize("seed", range(5))
def test_the_splits_thresholds_together_are_those_of_each_alone(seed):
    rng, levels = np.random.default_rng(seed), np.array([0.01, 0.05, 0.3])
    mirrors = np.round(rng.normal(size=(6, 200)) + 4 * (rng.random((6, 200)) < rng.random((6, 1))), 1)
    mirrors[0] = 0
    expected = [[scm.stats.mirror_threshold(mirror, level) for mirror in mirrors] for level in levels]
    np.testing.assert_array_equal(Tails.of(mirrors, 0).thresholds(levels, 1), expected)


def test_swapped_labels_change_nothing():
    d1, d2 = np.random.default_rng(0).normal(size=(2, 100)) + 3 * (np.arange(100) < 30)
    np.testing.assert_array_equal(scm.stats.mirror_statistic(d1, -d2), scm.stats.mirror_statistic(d1, d2, align=False))


def test_inclusion_rates():
    chosen = [[1, 1, 1, 0], [1, 0, 0, 0], [0, 0, 0, 0]]
    np.testing.assert_allclose(scm.stats.inclusion_rate(chosen), [1 / 2, 1 / 4, 1 / 4, 0])
    np.testing.assert_allclose(scm.stats.inclusion_rate(chosen, inclusion="mean"), [4 / 9, 1 / 9, 1 / 9, 0])


def test_stable_rule_drops_genes_of_two_splits():
    mirrors = np.zeros((10, 300))
    mirrors[:, :40], mirrors[:2, 40:140] = 9, 9
    assert scm.stats.select(mirrors, rule="original").sum() == 140
    assert scm.stats.select(mirrors).sum() == 40


def test_stable_rule_distrusts_a_split_with_a_thin_negative_tail():
    mirrors = np.zeros((10, 300))
    mirrors[:, :100], mirrors[:4, 100:140], mirrors[4:, 100:140] = 9, 4, -4
    assert scm.stats.select(mirrors, rule="original").sum() == 140
    assert np.flatnonzero(scm.stats.select(mirrors)).tolist() == list(range(100))
    mirrors[4:, 100:140] = 4
    assert scm.stats.select(mirrors).sum() == 140


def test_few_markers_need_the_stable_rule_and_repeated_splits():
    mirrors = np.random.default_rng(0).normal(size=(10, 300)) + 12 * (np.arange(300) < 6)
    assert np.flatnonzero(scm.stats.select(mirrors)).tolist() == list(range(6))
    assert not scm.stats.select(mirrors, rule="original").any()
    assert not scm.stats.select(mirrors[0]).any()
    assert not scm.stats.select(mirrors + 12 * (np.arange(300) < 150), 0.001).any()


@pytest.mark.parametrize(
    ("call", "match"),
    [
        (lambda: scm.stats.select([[1, np.nan]]), "gene 1"),
        (lambda: scm.stats.select([[1, 2]], 1), "between 0 and 1"),
        (lambda: scm.stats.select([[1, 2]], rule="stabel"), "'stable'"),
        (lambda: scm.stats.mirror_statistic([1, 2], [1]), "same genes"),
        (lambda: scm.stats.inclusion_rate([[0.3]]), "booleans"),
        (lambda: scm.stats.power(1, 0.5, 100), "at least"),
    ],
)
def test_bad_arguments(call, match):
    with pytest.raises(ValueError, match=match):
        call()


@pytest.mark.parametrize(("effect", "separation"), [(0.2, 3), (0.25, 4), (0.15, 6)])
def test_power_against_simulation(effect, separation):
    rng, n, runs = np.random.default_rng(0), 200, 3000
    side = np.repeat([-0.5, 0.5], n)
    # All other genes act through one direction.
    others = np.sqrt(separation**2 - effect**2)
    gene, rest = rng.normal(size=(2, runs, 2 * n)) + np.array([effect, others])[:, None, None] * side
    cluster = effect * gene + others * rest > 0
    sizes = cluster.sum(1), (~cluster).sum(1)
    z = ((gene * cluster).sum(1) / sizes[0] - (gene * ~cluster).sum(1) / sizes[1]) / np.sqrt(
        1 / sizes[0] + 1 / sizes[1]
    )
    result = scm.stats.power(effect, separation, n)
    assert result.misclustering == pytest.approx((cluster != (side > 0)).mean(), abs=0.002)
    simulated = (np.abs(z) > stats.norm.isf(0.025)).mean()
    # The formula leaves out that misplaced cells are misplaced partly because of this gene, so it errs low.
    assert -0.02 < simulated - result.power < (0.03 if separation > 5 else 0.15)


@pytest.mark.parametrize("seed", range(5))
def test_qvalue_is_the_smallest_level_that_selects(seed):
    rng = np.random.default_rng(seed)
    mirrors = scm.stats.mirror_statistic(
        *rng.normal(size=(2, 10, 600)) + np.linspace(0, 5, 600) * (rng.random(600) < 0.4)
    )
    chosen, qvalues = ladder(mirrors, Tails.of(mirrors, 0), 0.05, "stable", "weighted", nested=True)
    table = np.array([scm.stats.select(mirrors, level) for level in LEVELS[LEVELS >= 0.01]])
    late = qvalues > 0.01
    np.testing.assert_array_equal(
        qvalues[late], np.where(table.any(0), LEVELS[LEVELS >= 0.01][table.argmax(0)], 1)[late]
    )
    np.testing.assert_array_equal(chosen.selected, qvalues <= 0.05)


@pytest.mark.parametrize("n_cells", [20, 200, 5000])
def test_valley_is_rare_with_one_mode_and_found_with_two(n_cells):
    rng, side = np.random.default_rng(0), np.arange(n_cells) % 2

    def pvalue(values, high):
        low, top = np.median(values[~high]), np.median(values[high])
        return valley((values - low) / (top - low), np.ones(n_cells), DEEP).pvalue

    assert (
        np.mean([pvalue(values, values > np.median(values)) <= 0.01 for values in rng.random((300, n_cells))]) <= 0.02
    )
    assert pvalue(rng.normal(size=n_cells) + 20 * side, side == 1) <= 0.01


@pytest.mark.parametrize("seed", range(20))
def test_the_cutoff_by_counting_equals_that_by_sorting(seed):
    rng = np.random.default_rng(seed)
    times, level = rng.binomial(10, rng.random(rng.integers(1, 300))).astype(np.int32), rng.random() / 2
    by_counting = times >= _select._fewest_times(np.bincount(times, minlength=11)[None], np.array([level]))[0]
    np.testing.assert_array_equal(by_counting, _select._above_cutoff(times / times.sum(), level))
