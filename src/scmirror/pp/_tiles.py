"""Tiles of a tissue section, as units for `split_by`."""

import numpy as np
import pandas as pd
from anndata import AnnData

from .._base.checks import check_count, check_key, unknown
from .._base.frames import as_labels, column, frame
from .._base.types import Array
from .._result import store

# Set on cortical layers, which need about 20 tiles, and on simulated smooth noise, which such tiles keep silent.
_SPOTS_PER_TILE, _MOST_TILES = 200, 24
# The fewest that allow ten different even splits.
_FEWEST_TILES = 6


def spatial_tiles(
    adata: AnnData,
    n_tiles: int | None = None,
    *,
    spatial_key: str = "spatial",
    library_key: str | None = None,
    key_added: str = "spatial_tile",
) -> None:
    """Cut the tissue into compact tiles with equal numbers of spots, for ``split_by``.

    Spots on either side of a border still share noise, so large tiles are safer than small ones. But a thin
    layer of tissue must run through several tiles, or it falls into one half and can't be tested.

    Parameters
    ----------
    adata
        With coordinates in ``obsm``. A spot with missing coordinates gets no tile.
    n_tiles
        Tiles per section. By default each has about 200 spots, with at least 6 and at most 24 tiles.
    spatial_key
        The entry of ``obsm``.
    library_key
        A column of ``obs`` that names each spot's section, if there are several.
    key_added
        The column of ``obs`` to write.

    Returns
    -------
    Nothing. It sets the categorical ``obs["spatial_tile"]``.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=600, n_genes=100, n_markers=10)
    >>> adata.obsm["spatial"] = np.argwhere(np.ones((20, 30)))
    >>> scm.pp.spatial_tiles(adata)
    >>> adata.obs["spatial_tile"].value_counts().tolist()
    [100, 100, 100, 100, 100, 100]
    """
    store.check_writable(adata)
    if n_tiles is not None:
        check_count("n_tiles", n_tiles, 2)
    check_key("key_added", key_added)
    if spatial_key not in adata.obsm:
        raise unknown("spatial_key", spatial_key, adata.obsm, "an entry of adata.obsm")
    points = np.asarray(adata.obsm[spatial_key])
    if points.ndim != 2 or points.dtype.kind not in "iuf":
        raise ValueError(f"adata.obsm[{spatial_key!r}] must hold numeric coordinates, a row per spot.")
    sections = np.zeros(len(points), int)
    if library_key is not None:
        sections = as_labels(column(frame(adata, "obs"), "library_key", library_key)).codes
    sections = np.where(np.isfinite(points).all(1), sections, -1)
    members = [np.flatnonzero(sections == section) for section in np.unique(sections[sections >= 0])]
    fewest = min(map(len, members), default=0)
    n_tiles = n_tiles or int(np.clip(fewest // _SPOTS_PER_TILE, _FEWEST_TILES, _MOST_TILES))
    if fewest < n_tiles:
        raise ValueError(f"A section has {fewest} spots with coordinates, too few for {n_tiles} tiles. Lower n_tiles.")

    tiles = [tile for spots in members for tile in _cut(points.astype(np.float64), spots, n_tiles)]
    codes = np.full(len(points), -1)
    for code, tile in enumerate(tiles):
        codes[tile] = code
    store.make_actual(adata)
    adata.obs[key_added] = pd.Categorical.from_codes(codes, pd.Index(map(str, range(len(tiles))), dtype=object))


def _cut(points: Array, spots: Array, n_tiles: int) -> list[Array]:
    """Cut across the longest side, which keeps the borders short, and go on in each part."""
    if n_tiles == 1:
        return [spots]
    own = points[spots]
    ordered = spots[np.lexsort(own.T[np.argsort(own.std(0), kind="stable")])]
    n_first = n_tiles // 2
    border = len(spots) * n_first // n_tiles
    return [*_cut(points, ordered[:border], n_first), *_cut(points, ordered[border:], n_tiles - n_first)]
