"""Genes along the pseudotime."""

from collections.abc import Sequence
from itertools import chain, compress, zip_longest
from typing import Any, Literal

import matplotlib as mpl
import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy import sparse
from scipy.stats import rankdata

from .._base.checks import as_list, check_choice, check_count, label_text, unknown
from .._base.frames import frame, mask
from .._base.types import Array
from .._input.arrays import checked, masked_blocks, matrix
from .._input.lineages import read_lineages, read_time
from .._result.keys import DEFAULT_KEY
from .._result.modes.protocol import Side
from .._result.view import View
from ._kind import Kind, ends_of_path, has_direction, kind_of
from ._style import DARK, axes, legend, message, short, showing

_GRID = np.linspace(0, 1, 100)
# By eye, as a share of the cells.
_BANDWIDTH = 0.05
# By eye: what stays legible.
_N_CURVES, _N_ROWS = 8, 30
_STYLES: tuple[Any, ...] = ("-", "--", ":", "-.")
_NO_PATH = "This result has no pseudotime. Run scm.tl.mds_de(adata, latent='pca') or with pseudotime= first."
_REFUSALS = {
    Kind.CLUSTERS: _NO_PATH,
    Kind.TWO_GROUPS: _NO_PATH,
    Kind.PROGRAMS: "Programs have no pseudotime to draw genes along. Use scm.pl.programs.",
}


@showing
def trends(
    adata: AnnData,
    genes: str | Sequence[str] | None = None,
    *,
    group: str | int | None = None,
    kind: Literal["curves", "heatmap"] = "curves",
    n_genes: int | None = None,
    gene_symbols: str | None = None,
    key: str = DEFAULT_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the top genes along the pseudotime, smoothed and each scaled from 0 to 1.

    Cells are evenly spaced in their order, so that a few extreme ones don't take up the axis. With lineages,
    a gene has a curve, or a panel of the heatmap, for each.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de` with a pseudotime.
    genes
        Draw these; by default the top selected genes, rising and falling in turn. After ``test="spline"``,
        genes that peak or dip in the middle take their turn too.
    group
        Draw this lineage alone, with the top genes of its own comparisons; by default all lineages.
    kind
        Curves, or a heatmap ordered by each gene's peak.
    n_genes
        How many top genes: by default 30 rows, or as many as give about 8 curves.
    gene_symbols
        A column of ``var`` to take the names from.
    key, ax, show
        As for :func:`mirror`.

    Examples
    --------
    >>> adata = scm.datasets.trajectory(n_cells=400, n_genes=500, n_markers=50)
    >>> scm.tl.mds_de(adata, latent="pca", root="gene0")
    >>> ax = scm.pl.trends(adata, kind="heatmap")
    """
    check_choice("kind", kind, ("curves", "heatmap"))
    if n_genes is not None:
        check_count("n_genes", n_genes, 1)
    view = View.of(adata, key, gene_symbols)
    if (refusal := _REFUSALS.get(kind_of(view))) is not None:
        raise ValueError(refusal)
    time, lineages = _path(view)
    comparisons = list(range(len(view.result.groups)))
    if group is not None:
        name = _lineage(view, group, lineages)
        lineages = {name: lineages[name]}
        comparisons = [each for each in comparisons if name in (view.result.groups[each], view.result.references[each])]
    chosen = (
        _top(view, comparisons, n_genes if n_genes is not None else _default_count(kind, len(lineages)))
        if genes is None
        else _named(view, as_list(genes))
    )
    curves = _smoothed(view, chosen, time, list(lineages.values()))
    # By each gene's peak, in the lineage where it is highest.
    highest = np.nan_to_num(curves).max(1)
    order = np.lexsort(
        [highest @ _GRID / np.maximum(highest.sum(1), 1e-12), highest.argmax(1), np.nan_to_num(curves).max(2).argmax(1)]
    )
    curves, names = curves[order], [short(name) for name in view.names[chosen[order]]]

    ax = axes(ax, width=1.3, rows=int(0.7 * (len(chosen) + len(lineages))))
    last, first = ends_of_path(view)
    ax.set_xlabel("Cells in order of pseudotime" if has_direction(view) else f"Cells in order, from {first} to {last}")
    if group is not None:
        ax.set_title(f"Lineage {short(name)}", fontsize="small")
    if not len(chosen):
        message(ax, f"No genes were selected. {view.result.outcome.summary['note'].iloc[comparisons[0]]}")
    elif kind == "heatmap":
        _heatmap(ax, curves, names, list(lineages))
    else:
        _curves(ax, curves, names, list(lineages))
    return ax


def _default_count(kind: str, n_lineages: int) -> int:
    return _N_ROWS if kind == "heatmap" else max(2, _N_CURVES // n_lineages)


def _heatmap(ax: Axes, curves: Array, names: list[str], lineages: list[str]) -> None:
    extent = (0, len(lineages), len(names) - 0.5, -0.5)
    image = ax.imshow(
        curves.reshape(len(names), -1), aspect="auto", interpolation="nearest", extent=extent, vmin=0, vmax=1
    )
    ax.set_yticks(range(len(names)), names, fontsize="x-small")
    ax.figure.colorbar(image, ax=ax, label="Scaled expression", shrink=0.5, ticks=[0, 1])
    if len(lineages) > 1:
        ax.set_xticks(np.arange(len(lineages)) + 0.5, [short(name) for name in lineages], fontsize="small")
        ax.vlines(range(1, len(lineages)), *extent[2:], color="white", linewidth=3)


def _curves(ax: Axes, curves: Array, names: list[str], lineages: list[str]) -> None:
    """A colour for each gene, and a kind of line for each lineage."""
    colors, handles = mpl.rcParams["axes.prop_cycle"].by_key().get("color", ["C0"]), []
    for index, own in enumerate(curves):
        styles = [index // len(colors)] if len(lineages) == 1 else range(len(lineages))
        drawn = [
            ax.plot(_GRID, curve, color=colors[index % len(colors)], linestyle=_STYLES[style % len(_STYLES)])[0]
            for curve, style in zip(own, styles, strict=True)
        ]
        handles.append(drawn[0])
    if len(lineages) > 1:
        handles += [Line2D([], [], color=DARK, linestyle=_STYLES[i % len(_STYLES)]) for i in range(len(lineages))]
        names = [*names, *map(short, lineages)]
    ax.set(ylabel="Scaled expression", xlim=(0, 1))
    legend(ax, handles, names, loc="center left", bbox_to_anchor=(1, 0.5))


def _path(view: View) -> tuple[Array, dict[str, Array]]:
    """The cells' pseudotime, and a mask for each lineage that was tested."""
    params, obs = view.result.params, frame(view.adata, "obs")
    name = params["pseudotime"] or view.keys.pseudotime
    time = read_time(obs, name)
    if not np.isfinite(time).any():
        raise ValueError(f"No cell has a value in obs[{name!r}]. Run scm.tl.mds_de again.")
    if isinstance(params["mask_obs"], str) and params["mask_obs"] in obs:
        time = np.where(mask(obs, "obs", params["mask_obs"]), time, np.nan)
    if params["lineages"] is None:
        return time, {"": np.isfinite(time)}
    result, masks = view.result, read_lineages(obs, view.adata.obsm, params["lineages"], time)
    tested = {
        *(list(compress(result.groups, result.evidence.comparisons["tested"])) or result.groups),
        *result.references,
    }
    masks = {name: own & np.isfinite(time) for name, own in masks.items() if name in tested}
    if not (masks := {name: own for name, own in masks.items() if own.any()}):
        raise ValueError(f"The lineages in {params['lineages']!r} have changed since the run. Run scm.tl.mds_de again.")
    return time, masks


def _lineage(view: View, group: Any, lineages: dict[str, Array]) -> str:
    if view.result.params["lineages"] is None:
        raise ValueError("`group` names a lineage, and this result has none. Leave it out, or run with lineages=.")
    if label_text(group) not in lineages:
        raise unknown("group", label_text(group), lineages, "a lineage that was tested")
    return label_text(group)


def _top(view: View, comparisons: list[int], n_genes: int) -> Array:
    """The best of each shape in each comparison, in turn."""
    lists = []
    for index in comparisons:
        table, usable = view.selected(Side(index)), view.result.evidence.usable[index].all(1)
        terms = view.result.evidence.statistics[index, usable].sum((0, 1), dtype=np.float32)[table.index]
        # With a spline the leading term tells the shape: a slope, a peak or trough in the middle, or a wave.
        leading = np.abs(terms).argmax(1)
        shapes = 2 * leading + (terms[np.arange(len(terms)), leading] <= 0)
        lists += [table.index[shapes == shape] for shape in np.unique(shapes)]
    in_turn = dict.fromkeys(gene for gene in chain(*zip_longest(*lists)) if gene is not None)
    return np.array(list(in_turn)[:n_genes], int)


def _named(view: View, genes: list[str]) -> Array:
    present = view.columns >= 0
    for gene in genes:
        if gene not in view.names[present]:
            raise unknown("genes", gene, view.names[present], "among the genes analysed")
    return np.flatnonzero(present & np.isin(view.names, genes))


def _smoothed(view: View, genes: Array, time: Array, lineages: list[Array]) -> Array:
    """Genes x lineages x grid: kernel means of the values as given, or of counts over totals, scaled from 0 to 1."""
    adata, params, placed = view.adata, view.result.params, np.any(lineages, axis=0)
    curves = np.full((len(genes), len(lineages), len(_GRID)), np.nan)
    if not len(genes):
        return curves
    stored, parts, totals = checked(adata.raw.X) if view.uses_raw else matrix(adata, params["layer"]), [], []
    for block in masked_blocks(stored, placed, np.ones(stored.shape[1], bool)):
        parts.append(block[:, view.columns[genes]])
        totals.append(block @ np.ones(stored.shape[1]))
    values = sparse.vstack(parts).toarray()
    # The user may have normalised since the run; then totals no longer mean depth.
    are_counts = params["values"] == "counts" and (values == np.round(values)).all()
    stacked = np.column_stack([values, np.concatenate(totals) if are_counts else np.ones(len(values))])
    rank = (rankdata(time[placed]) - 1) / max(1, placed.sum() - 1)
    for index, inside in enumerate(own[placed] for own in lineages):
        ranks, cells = rank[inside], stacked[inside]
        covered = np.flatnonzero((ranks.min() - _BANDWIDTH <= _GRID) & (ranks.max() + _BANDWIDTH >= _GRID))
        for point in covered:
            squares = ((ranks - _GRID[point]) / _BANDWIDTH) ** 2
            sums = np.exp((squares.min() - squares) / 2) @ cells
            curves[:, index, point] = sums[:-1] / max(sums[-1], np.finfo(float).tiny)
    low, high = np.nanmin(curves, (1, 2), keepdims=True), np.nanmax(curves, (1, 2), keepdims=True)
    return (curves - low) / np.maximum(high - low, np.finfo(float).tiny)
