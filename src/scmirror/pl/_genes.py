"""One comparison's genes: their mirror statistics, both halves' statistics, and inclusion rates."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from .._base.checks import check_count
from .._base.types import Array
from .._result.keys import DEFAULT_KEY
from .._result.selection import directed_mirrors
from .._result.view import View
from ..stats._directions import HIGHER
from ._style import DARK, GREY, RASTER_FROM, Panel, axes, legend, message, short, showing


@showing
def mirror(
    adata: AnnData,
    *,
    group: str | int | None = None,
    key: str = DEFAULT_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw one split's mirror statistics, the mirrored negative tail, and the threshold.

    The outline estimates the false discoveries; what rises above it is signal. The split is the one that
    chose the median number of genes. Higher and lower genes have a threshold each, and the higher are shown
    unless only lower ones are selected.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de`.
    group
        Which comparison; by default the one with the most selected genes.
    key
        The ``key_added`` of the run.
    ax
        Draw here, in place of a new figure.
    show
        ``True`` shows the figure and returns nothing, as in scanpy. Otherwise the Axes are returned.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata)
    >>> ax = scm.pl.mirror(adata)
    """
    panel = Panel(View.of(adata, key), group)
    ax, result = axes(ax), panel.view.result
    panel.title(ax)
    ax.set(xlabel="Mirror statistic", ylabel="Genes")
    if panel.explain_if_empty(ax):
        return ax
    mirrors, thresholds, which = result.mirrors(panel.index), result.outcome.thresholds[panel.index], ""
    if (lower := result.outcome.lower_thresholds) is not None:
        direction = _direction_to_show(panel)
        mirrors = directed_mirrors(result.evidence, result.params, panel.index).towards(direction)
        thresholds = thresholds if direction == HIGHER else lower[panel.index]
        name = panel.group if direction == panel.sign else panel.reference
        which = f", {name} genes" if panel.is_time else f", higher in {short(name)}"
    usable = np.flatnonzero(result.evidence.usable[panel.index].all(1))
    split = usable[np.argsort((mirrors >= thresholds[:, None]).sum(1)[usable], kind="stable")[len(usable) // 2]]
    values, threshold = mirrors[split][mirrors[split] != 0], thresholds[split]

    # A few huge statistics would squeeze the part that matters, so they are gathered in the last bin.
    low = max(-values.min(initial=0), 1.0)
    high = min(max(values.max(initial=0), low), max(4 * low, 2 * threshold if np.isfinite(threshold) else 0))
    width = (low + high) / 60
    if np.isfinite(threshold):
        width = threshold / max(1, round(threshold / width)) if threshold > width / 4 else width
    edges = np.arange(-np.floor(low / width) - 1, np.ceil(high / width) + 1) * width
    counts = np.histogram(np.clip(values, edges[0], edges[-1]), edges)[0]
    positive, passing = edges[edges >= 0], (edges[:-1] + width / 2 >= threshold)
    handles = [
        ax.stairs(counts, edges, fill=True, color=GREY),
        ax.stairs(
            np.histogram(np.minimum(-values[values < 0], positive[-1]), positive)[0],
            positive,
            color="black",
            linewidth=1,
            zorder=3,
        ),
    ]
    labels = [f"split {split + 1} of {len(mirrors)}{which}", "negative tail, mirrored"]
    if np.isfinite(threshold):
        handles += [ax.stairs(counts * passing, edges, fill=True, color=panel.colors[0])]
        handles += [ax.axvline(threshold, color=DARK, linestyle="--", linewidth=1, ymax=0.72)]  # type: ignore[list-item]
        labels += [f"{(values >= threshold).sum():,} chosen", f"threshold {threshold:.1f}"]
    else:
        labels[0] += ": no threshold"
    if values.max(initial=0) > edges[-1]:
        ax.set_xlabel(f"Mirror statistic, capped at {edges[-1]:.0f}")
    ax.set_yscale("log")
    ax.set_ylim(0.6, max(10, int(counts.max())) ** 1.45)
    legend(ax, handles, labels, loc="upper right")
    return ax


def _direction_to_show(panel: Panel) -> int:
    """The genes that are higher in the group, unless only lower ones are selected."""
    table = panel.view.table(panel.side)
    only_lower = table["selected"].any() and not (table["selected"] & (table["scores"] > 0)).any()
    return -panel.sign if only_lower else panel.sign


@showing
def halves(
    adata: AnnData,
    *,
    group: str | int | None = None,
    n_genes: int = 10,
    gene_symbols: str | None = None,
    key: str = DEFAULT_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw one half's statistic against the other's, with the selected genes coloured and the top ones named.

    It shows the split in which the halves agree to the median degree. A mean over splits would
    put every gene on the diagonal, as both of its axes would use all cells.

    Parameters
    ----------
    adata, group, key, ax, show
        As for :func:`mirror`.
    n_genes
        How many genes to name.
    gene_symbols
        A column of ``var`` to take the names from.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata)
    >>> ax = scm.pl.halves(adata, n_genes=6)
    """
    check_count("n_genes", n_genes, 0)
    panel = Panel(View.of(adata, key, gene_symbols), group)
    ax, evidence = axes(ax), panel.view.result.evidence
    panel.title(ax)
    ax.set(xlabel="Statistic in half 1", ylabel="Statistic in half 2")
    if panel.explain_if_empty(ax):
        return ax
    splits = panel.sign * evidence.statistics[panel.index, evidence.usable[panel.index].all(1), :, :, 0].astype(
        np.float32
    )
    x, y = splits[np.argsort((splits[:, 0] * splits[:, 1]).sum(1))[len(splits) // 2]]
    table = panel.view.table(panel.side)
    chosen = table[table["selected"]]
    up, down = chosen[chosen["scores"] > 0], chosen[chosen["scores"] <= 0]
    style: dict[str, Any] = {"s": 6, "linewidths": 0, "rasterized": len(x) > RASTER_FROM}
    others = table.index[~table["selected"]]
    handles = [ax.scatter(x[others], y[others], color=GREY, **style)]
    labels = ["not selected"]
    for genes, name, shade in zip((up, down), (panel.group, panel.reference), panel.colors, strict=True):
        if len(genes):
            handles.append(ax.scatter(x[genes.index], y[genes.index], color=shade, **style))
            labels.append(name if panel.is_time else f"higher in {short(name)}")
    limit = 1.1 * max(np.abs(x).max(), np.abs(y).max(), 1)
    ax.set(xlim=(-limit, limit), ylim=(-limit, limit))
    for line in (ax.axhline, ax.axvline):
        line(0, color=GREY, linewidth=0.5, zorder=0)
    # Selected genes fill two quadrants; their names go in the two empty ones.
    n_down = min(len(down), max(n_genes // 2, n_genes - len(up)))
    _name(ax, up[: n_genes - n_down], x, y, corner=1)
    _name(ax, down[:n_down], x, y, corner=-1)
    legend(
        ax, handles, labels, loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=2, markerscale=2.5, columnspacing=1
    )
    return ax


def _name(ax: Axes, genes: pd.DataFrame, x: Array, y: Array, *, corner: int) -> None:
    """Stack the names in a column, in the order of their points so that the lines seldom cross."""
    ordered = genes.iloc[np.argsort(-corner * y[genes.index])]
    step = min(0.07, 0.42 / max(1, len(ordered)))
    room = step * ax.get_position().height * ax.figure.bbox.height * 72 / ax.figure.dpi
    for rank, (gene, name) in enumerate(ordered["names"].items()):
        text = ax.annotate(
            short(name),
            (x[gene], y[gene]),  # type: ignore[index]
            (0.5 - corner * 0.08, 0.5 + corner * (0.46 - rank * step)),
            textcoords="axes fraction",
            ha="right" if corner > 0 else "left",
            va="center",
            fontsize="x-small",
            arrowprops={"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "relpos": (corner > 0, 0.5), "shrinkB": 1},
        )
        text.set_fontsize(min(float(text.get_fontsize()), 0.7 * room))


@showing
def inclusion(
    adata: AnnData,
    *,
    group: str | int | None = None,
    key: str = DEFAULT_KEY,
    ax: Axes | None = None,
    show: bool | None = None,
) -> Axes:
    """Draw the genes ranked by inclusion rate, with the cutoff.

    The parameters are those of :func:`mirror`. Genes that no split chose are left out.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata)
    >>> ax = scm.pl.inclusion(adata)
    """
    panel = Panel(View.of(adata, key), group)
    ax, outcome = axes(ax), panel.view.result.outcome
    panel.title(ax)
    ax.set(xlabel="Genes, ranked", ylabel="Inclusion rate")
    rates, selected = outcome.inclusion_rate[panel.index], outcome.selected[panel.index]
    order = np.lexsort([-rates, ~selected])[: (rates > 0).sum()]
    if not len(order):
        message(ax, f"No split chose any gene. {panel.row['note']}")
        return ax
    edges, n_selected = np.arange(len(order) + 1), int(selected.sum())
    handles, labels = [ax.stairs(rates[order], edges, fill=True, color=GREY)], ["chosen too seldom"]
    if n_selected:
        handles.append(ax.stairs(rates[order[:n_selected]], edges[: n_selected + 1], fill=True, color=panel.colors[0]))
        handles.append(ax.axhline(rates[selected].min(), color=DARK, linestyle="--", linewidth=1))  # type: ignore[arg-type]
        labels += ["selected", f"cutoff {rates[selected].min():.2g}"]
    ax.set(xlim=(0, len(order)), ylim=(0, 1.35 * rates.max()))
    ax.xaxis.set_major_locator(MaxNLocator(4, integer=True))
    legend(ax, handles, labels, loc="upper right")
    return ax
