"""What the plots share: axes, colours, titles, and users' text shown as it is."""

import textwrap
from collections.abc import Callable, Iterable, Sequence
from functools import wraps
from typing import Any, ParamSpec

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.text import Text

from .._base.frames import as_labels, frame
from .._result.keys import colors_key
from .._result.modes.protocol import Side
from .._result.view import View
from ._kind import ends_of_path

GREY, DARK = "#bdbdbd", "#444444"
SHAPES = {"distinct": "o", "gradient": "D", "unsupported": "s", "undecided": "^"}
"""They carry the verdicts, so that the map and the tree need no colour vision."""
# By judgement: so many points make a vector file slow.
RASTER_FROM = 2000
# By eye: longer names crowd a plot of the default size. Of such a name, so many last letters are kept.
_LONGEST_NAME, _KEPT_END = 28, 8
_Arguments = ParamSpec("_Arguments")


def showing(plot: Callable[_Arguments, Axes]) -> Callable[_Arguments, Any]:
    """Acts on a plot's `show`. As in scanpy, a plot that is shown returns nothing."""

    @wraps(plot)
    def draw(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Axes | None:
        ax = plot(*args, **kwargs)
        if not kwargs.get("show"):
            return ax
        from matplotlib import pyplot as plt

        plt.show()
        return None

    return draw


def axes(ax: Axes | None, *, width: float = 1.0, rows: int = 0, size: tuple[float, float] | None = None) -> Axes:
    """The given axes, or new ones sized by the user's settings, taller if `rows` lines of text need it."""
    if ax is None:
        from matplotlib import pyplot as plt

        wide, tall = mpl.rcParams["figure.figsize"]
        needed = (rows + 7) * 1.25 * mpl.rcParams["font.size"] / 72
        ax = plt.subplots(figsize=size or (wide * width, max(tall, needed)), layout="constrained")[1]
    ax.grid(False)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: str) -> str:
    """Escape what matplotlib would set as mathematics."""
    return text.replace("$", r"\$")


def _printable(text: str) -> str:
    """Fonts have no shape for a control character, and SVG can't hold one."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def short(name: str, longest: int = _LONGEST_NAME) -> str:
    name = _printable(name)
    if len(name) > longest:
        # Long names often differ only in their last letters, such as a number.
        name = f"{name[: longest - _KEPT_END - 1]}…{name[-_KEPT_END:]}"
    return literal(name)


def tag_clusters(texts: Iterable[Text], names: Iterable[str]) -> None:
    """Note which cluster each text names, as it may be shortened. The report makes links of them."""
    for text, name in zip(texts, names, strict=True):
        text.set_label(name)


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[str], **options: Any) -> None:
    # Labels are set afterwards, as matplotlib drops those that start with an underscore.
    options.setdefault("handlelength", 1.2)
    drawn = ax.legend(handles, ["-"] * len(labels), frameon=False, fontsize="x-small", **options)
    for text, label in zip(drawn.get_texts(), labels, strict=True):
        text.set_text(label)


def message(ax: Axes, text: str) -> None:
    wrapped = literal(textwrap.fill(_printable(text), 36))
    ax.text(0.5, 0.5, wrapped, transform=ax.transAxes, ha="center", va="center", fontsize="x-small", color=DARK)
    ax.set(xticks=[], yticks=[])


def color(view: View, label: str) -> str:
    return colors(view, [label])[0]


def colors(view: View, labels: Iterable[str]) -> list[str]:
    """Each cluster's colour from `uns`, else its place in the colour cycle."""
    cycle = [to_hex(each) for each in mpl.rcParams["axes.prop_cycle"].by_key().get("color", ["C0", "C1"])]
    obs, name = frame(view.adata, "obs"), view.label_column
    if name is None:
        return ["#2c7bb6" if label == "falling" or label in view.result.references else "#c0392b" for label in labels]
    known = list(as_labels(obs[name]).categories) if name in obs else sorted(view.sides())
    stored = view.adata.uns.get(colors_key(name), ())
    palette = [to_hex(each) for each in stored] if len(stored) >= len(known) else cycle
    if len(palette) < len(known):
        palette = [to_hex(each) for name in ("tab20", "tab20b", "tab20c") for each in mpl.colormaps[name](range(20))]
    return [palette[known.index(label) % len(palette)] if label in known else DARK for label in labels]


class Panel:
    """One comparison of a result, as a plot needs it."""

    def __init__(self, view: View, group: Any) -> None:
        result = view.result
        if not result.groups:
            raise ValueError("This result has no programs, so there is nothing to draw.")
        # By default the comparison with the most to show; the title names it.
        self.side = Side(int(result.outcome.summary["n_selected"].argmax())) if group is None else view.find(group)
        self.index, self.sign = self.side.comparison, self.side.sign
        self.view, self.row = view, result.outcome.summary.iloc[self.index]
        self.is_time = not result.references[self.index] and view.label_column is None
        self.group, self.reference = view.mode.side_names(result, self.index)[:: self.sign]
        self.ends = ends_of_path(view)[:: self.sign]
        self.against_rest = self.reference == "rest" == result.params["reference"]
        self.colors = color(view, self.group), DARK if self.against_rest else color(view, self.reference)

    def title(self, ax: Axes, detail: str | None = None) -> None:
        n = int(self.row["n_selected"])
        count = f"{n:,} gene{'s' * (n != 1)}" if n else "no genes"
        names = (self.group, self.reference) if not self.is_time else self.row[["group", "reference"]]
        group, reference = map(short, names)
        if self.against_rest and (n_others := len(self.merged()) - 1):
            group = f"{group} (merged with {n_others} more)"
        subject = self.view.mode.title(group, reference)
        ax.set_title(f"{subject}\n{detail or f'{count} selected at FDR {self.fdr:g}'}", fontsize="small")

    def merged(self) -> set[str]:
        """The clusters that were tested as one with the group, itself included."""
        if self.view.result.evidence.pairs is None:
            return {self.group}
        clusters = self.view.cluster_map()[0]
        own = clusters["merged"][clusters["group"] == self.group]
        return {self.group, *clusters["group"][clusters["merged"].isin(own)]}

    @property
    def fdr(self) -> float:
        return float(self.view.result.params["fdr"])

    def explain_if_empty(self, ax: Axes) -> bool:
        """If no split has statistics, draw the reason in place of the plot."""
        if self.view.result.evidence.usable[self.index].all(1).any():
            return False
        message(ax, str(self.row["note"]))
        return True
