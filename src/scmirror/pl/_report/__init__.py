"""One HTML file that tells a result to someone who never opens a notebook."""

import os
from collections.abc import Callable
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import Any

from anndata import AnnData

from ..._base import placing
from ..._result.keys import DEFAULT_KEY
from ..._result.modes.labels import HOW_TO_MERGE
from ..._result.view import View
from .._kind import Kind, is_against_rest, kind_of
from . import provenance
from .advice import advice_on
from .opening import opening_of
from .packing import pack
from .part import Part, programs_beside
from .words import counted, meanings

# The rows of each table that a reader with no JavaScript gets: at most, at least, and in all tables together.
_MOST_ROWS, _FEWEST_ROWS, _ALL_ROWS = 50, 10, 1500
# By eye: the table of the types names so many states of each.
_MOST_STATES = 8


def report(
    adata: AnnData,
    path: str | os.PathLike[str],
    *,
    name: str | None = None,
    gene_symbols: str | None = None,
    key: str = DEFAULT_KEY,
) -> None:
    """Write the result as one HTML file, which needs no network and can be printed.

    It opens with the types, and what to merge and split. Then come the tree, the map, each type with its markers and
    its states, the warnings and a paragraph for a paper's methods. Its reader can search all selected genes, and
    download them as a spreadsheet: see :doc:`/report`.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de` or :func:`~scmirror.tl.find_clusters`.
    path
        The file to write. One that is there is replaced, once the new one is whole.
    name
        What the page calls the data. By default ``uns["title"]``, or else the file of a backed ``adata``.
    gene_symbols
        A column of ``var`` to take the names from.
    key
        The ``key_added`` of the run.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata, "group")
    >>> scm.pl.report(adata, "report.html", name="Simulated cells")  # doctest: +SKIP
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must name the file to write, such as 'report.html'; got {path!r}.")
    if Path(path).is_dir():
        raise ValueError(f"{path} is a folder. Name a file, such as {str(Path(path, 'report.html'))!r}.")
    if not Path(path).parent.is_dir():
        raise ValueError(f"The folder {Path(path).parent} does not exist. Create it, or name another path.")
    if not isinstance(name, str | None):
        raise TypeError(f"name must be text, such as 'Blood of donor 1'; got {name!r}.")
    placing.check_writable(Path(path))
    placing.place([(Path(path), partial(write, adata, name=name, key=key, gene_symbols=gene_symbols, reword=str))])


def write(
    adata: AnnData, path: Path, *, name: str | None, key: str, gene_symbols: str | None, reword: Callable[[str], str]
) -> None:
    """`reword` puts advice that was written for Python in the reader's terms."""
    view = View.of(adata, key, gene_symbols)
    main, programs = Part.of(view, gene_symbols), programs_beside(view, gene_symbols)
    parts = [main] if programs is None else [main, programs]
    opening, n_tables = opening_of(view, main.rows, main.hierarchy, name), sum(len(part.all_tables) for part in parts)
    page = _render(
        reword,
        opening=opening,
        hierarchy=main.hierarchy,
        anchors=main.hierarchy.anchors if main.hierarchy else {},
        advice=advice_on(main.hierarchy) if main.hierarchy else None,
        main=main,
        programs=programs,
        parts=parts,
        kind=kind_of(view).name.lower(),
        is_against_rest=is_against_rest(view),
        n_rows=max(_FEWEST_ROWS, min(_MOST_ROWS, _ALL_ROWS // max(1, n_tables))),
        most_states=_MOST_STATES,
        cluster_meanings=meanings(Kind.CLUSTERS),
        how_to_merge=HOW_TO_MERGE,
        versions=provenance.versions(),
        packed=pack(parts, opening, gene_symbols),
    )
    # A name read from a damaged file may hold what UTF-8 can't.
    path.write_bytes(page.encode("utf-8", "replace"))


def _render(reword: Callable[[str], str], **content: Any) -> str:
    from jinja2 import Environment, FunctionLoader, StrictUndefined

    environment = Environment(
        loader=FunctionLoader(lambda name: (files(__name__) / "page" / name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"reword": reword, "counted": counted, "thousands": "{:,.0f}".format}
    return environment.get_template("page.html").render(content)
