"""One HTML file that tells a result to someone who never opens a notebook."""

import os
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

from anndata import AnnData

from ..._result.keys import DEFAULT_KEY
from ..._result.view import View
from . import advice, figures, markers, programs, provenance


def report(
    adata: AnnData, path: str | os.PathLike[str], *, gene_symbols: str | None = None, key: str = DEFAULT_KEY
) -> None:
    """Write the result as one HTML file, which needs no network and can be printed.

    It opens with what to do about each cluster. Then come the tree, the map, the markers, the run's warnings, a
    paragraph for a paper's methods, and the versions and parameters: see :doc:`/report`.

    Parameters
    ----------
    adata
        After :func:`~scmirror.tl.mds_de` or :func:`~scmirror.tl.find_clusters`.
    path
        The file to write. One that is there is replaced.
    gene_symbols
        A column of ``var`` to take the names from.
    key
        The ``key_added`` of the run.

    Examples
    --------
    >>> adata = scm.datasets.poisson(n_cells=400, n_genes=500, n_markers=50, effect=0.8)
    >>> scm.tl.mds_de(adata, "group")
    >>> scm.pl.report(adata, "report.html")  # doctest: +SKIP
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must name the file to write, such as 'report.html'; got {path!r}.")
    if Path(path).is_dir():
        raise ValueError(f"{path} is a folder. Name a file, such as {str(Path(path, 'report.html'))!r}.")
    if not Path(path).parent.is_dir():
        raise ValueError(f"The folder {Path(path).parent} does not exist. Create it, or name another path.")
    write(adata, Path(path), key=key, gene_symbols=gene_symbols, reword=str)


def write(adata: AnnData, path: Path, *, key: str, gene_symbols: str | None, reword: Callable[[str], str]) -> None:
    """`reword` puts advice that was written for Python in the reader's terms."""
    from jinja2 import Environment, FunctionLoader, StrictUndefined

    view = View.of(adata, key, gene_symbols)
    environment = Environment(
        loader=FunctionLoader(lambda name: (files(__name__) / name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["reword"] = reword
    params, rows = view.result.params, advice.rows(view)
    page = environment.get_template("page.html").render(
        title=advice.title(view),
        headline=advice.headline(view),
        steps=advice.steps(view, rows),
        rows=rows,
        is_of_clusters=advice.is_of_clusters(view),
        remarks=params["remarks"].splitlines(),
        warnings=params["warnings"].splitlines() if "warnings" in params else None,
        figures=figures.draw(view, gene_symbols),
        programs=programs.section(view, gene_symbols),
        tables=markers.tables(view, rows),
        fdr=f"{params['fdr']:g}",
        methods=provenance.methods(view),
        versions=provenance.versions(),
        parameters=provenance.parameters(params),
    )
    # A name read from a damaged file may hold what UTF-8 can't.
    path.write_bytes(page.encode("utf-8", "replace"))
