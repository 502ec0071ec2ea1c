"""A figure as SVG within the page, so that its words are text and its clusters are links."""

from dataclasses import dataclass
from io import BytesIO
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

import numpy as np
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.text import Text

# By eye: the dots per inch of the layers that hold many points, and how many points make such a layer.
_DPI, _MANY_POINTS = 130, 600
_PIXELS_PER_INCH = 96


@dataclass(frozen=True)
class Drawing:
    markup: str
    width: int
    """In pixels, at which its text has the size that was set."""


def inline(figure: Figure, anchors: dict[str, str]) -> Drawing:
    """`anchors` has the section of each cluster and type."""
    links = _prepare(figure, anchors)
    figure.savefig(image := BytesIO(), format="svg", dpi=_DPI, metadata=dict.fromkeys(("Date", "Creator")))
    root = ElementTree.fromstring(image.getvalue())
    for element in root.iter():
        # HTML knows SVG's elements without their namespaces.
        element.tag = _local(element.tag)
        element.attrib = {_local(name): value for name, value in element.attrib.items()}
    for element in list(root.iter()):
        _fit_into_page(element, links)
    del root.attrib["width"], root.attrib["height"]
    return Drawing(ElementTree.tostring(root, encoding="unicode"), round(figure.get_figwidth() * _PIXELS_PER_INCH))


def _prepare(figure: Figure, anchors: dict[str, str]) -> dict[str, tuple[str, str]]:
    """For the id of each text that names one of them: its full name, and its section."""
    links = {}
    for number, text in enumerate(figure.findobj(Text)):
        # Text with a halo would be drawn as outlines. The style sheet gives it one instead.
        text.set_path_effects([])
        if (name := str(text.get_label())) in anchors and name:
            text.set_gid(f"cluster-{number}")
            links[f"cluster-{number}"] = name, anchors[name]
    for points in figure.findobj(PathCollection):
        if len(np.asarray(points.get_offsets())) > _MANY_POINTS:
            points.set_rasterized(True)
    return links


def _fit_into_page(element: Element, links: dict[str, tuple[str, str]]) -> None:
    # Matplotlib's style sheet would apply to the whole page.
    element[:] = [child for child in element if child.tag not in ("style", "metadata")]
    if element.tag not in ("g", "image"):
        return
    # Nothing refers to these ids, and each figure repeats them.
    if (link := links.get(element.attrib.pop("id", ""))) is not None:
        name, anchor = link
        element.tag = "a"
        element.set("href", f"#{anchor}")
        SubElement(element, "title").text = name


def _local(name: str) -> str:
    return name.rpartition("}")[2]
