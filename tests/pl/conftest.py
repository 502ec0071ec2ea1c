import numpy as np
import pytest
from helpers import run, types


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
