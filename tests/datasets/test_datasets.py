import numpy as np
import pytest
from helpers import refused, types
from scipy import stats

import scmirror as scm
from scmirror.datasets._simulate import poisson_quantile


@pytest.mark.parametrize("model", [scm.datasets.gaussian, scm.datasets.poisson, scm.datasets.trajectory])
def test_simulators_have_the_stated_effect_and_correlation(model):
    adata = model(4000, 50, n_markers=10, effect=0.5, correlation=0.7)
    x, latent = adata.to_df().to_numpy(), adata.obs.iloc[:, 0].astype(float).to_numpy()
    high, low = latent > latent.mean(), latent <= latent.mean()
    link = (lambda mean: mean) if model is scm.datasets.gaussian else np.log
    slopes = (link(x[high].mean(0)) - link(x[low].mean(0))) / (latent[high].mean() - latent[low].mean())
    np.testing.assert_allclose(slopes, adata.var["effect"], atol=0.11)
    assert np.corrcoef(x[:, 20], x[:, 21])[0, 1] == pytest.approx(0.68, abs=0.04)
    assert model(50, 20, rng=1).to_df().equals(model(50, 20, rng=1).to_df())


def test_poisson_quantile_equals_scipy():
    rng = np.random.default_rng(0)
    normal, means = rng.uniform(-6, 6, 20_000), rng.lognormal(1, 1.5, 20_000)
    np.testing.assert_array_equal(poisson_quantile(normal, means), stats.poisson.ppf(stats.norm.cdf(normal), means))


def test_planting_changes_only_the_markers():
    source = types([3000], n_genes=60)
    before = source.X.toarray()
    planted = scm.datasets.plant_markers(source, n_markers=10, log2_fold_change=1)
    x, group, marker = planted.X.toarray(), (planted.obs["group"] == "1").to_numpy(), planted.var["marker"].to_numpy()
    np.testing.assert_array_equal(source.X.toarray(), before)
    np.testing.assert_array_equal(x[:, ~marker], before[:, ~marker])
    np.testing.assert_allclose(np.log2(x[group].mean(0) / x[~group].mean(0)), planted.var["effect"], atol=0.3)
    source.X = source.X / 3
    with refused(source, "whole-number"):
        scm.datasets.plant_markers(source)
