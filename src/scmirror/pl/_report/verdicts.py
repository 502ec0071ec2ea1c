"""Each comparison's verdict and note, for a reader who knows no Python."""

import re
from dataclasses import dataclass
from typing import Any

import pandas as pd

from ..._result.view import View, plain
from .._kind import Kind, is_against_rest, kind_of
from .._style import colors

_BORDERLINE = "Borderline"
# A full stop within quotes belongs to a name, and ends nothing.
_SENTENCE = re.compile(r"""(?=\S)(?:(?<!\w)'[^']*'|"[^"]*"|.)+?(?:\.(?= [A-Z0-9])|$)""", re.DOTALL)
# The stored notes call a verdict by its reason. The page has one word for it.
_UNDECIDED = re.compile("^Unconfirmed:")
# How the sentences start that are about a list of genes, and not about its cells.
_ON_GENES = ("Few markers", "A short list", "No genes", "Most expressed genes")
_CALL = re.compile(r"\bscm\.\w+\.\w+")


@dataclass(frozen=True)
class Row:
    """One comparison."""

    index: int
    group: str
    reference: str
    name: str
    color: str
    verdict: str
    n_cells: int
    could_be: str
    """What else the verdict could be; empty unless it is borderline."""
    sentences: list[str]
    calls: list[str]
    """The sentences of the stored note that give Python code. `sentences` has the others."""
    stored: dict[str, Any]
    """Its row of the summary. Which columns there are depends on the question and on the release."""

    def note(self, *, on_genes: bool | None = None) -> str:
        """All of it, or only what is or is not about the list of genes."""
        return " ".join(each for each in self.sentences if on_genes in (None, each.startswith(_ON_GENES)))


def rows_of(view: View) -> list[Row]:
    summary, comparisons = plain(view.result.outcome.summary), plain(view.result.evidence.comparisons)
    names_suffice = is_against_rest(view) or kind_of(view) is Kind.PROGRAMS
    shades, rows = colors(view, summary["group"]), []
    for index, (stored, evidence) in enumerate(zip(_records(summary), _records(comparisons), strict=True)):
        group, reference, verdict = stored["group"], stored["reference"], stored["verdict"]
        # The note has room for only some of the remarks.
        borderline = next((each for each in evidence["remark"].splitlines() if each.startswith(_BORDERLINE)), "")
        sentences = _sentences(stored["note"], told_elsewhere=[borderline, *view.result.params["remarks"].splitlines()])
        rows.append(
            Row(
                index=index,
                group=group,
                reference=reference,
                name=group if names_suffice else view.mode.title(group, reference),
                color=shades[index],
                verdict=verdict,
                n_cells=stored["n_cells"],
                could_be=_alternative(verdict, evidence.get("runner_up", "")) if borderline else "",
                sentences=[_UNDECIDED.sub("Undecided:", each) for each in sentences if not _CALL.search(each)],
                calls=[each for each in sentences if _CALL.search(each)],
                stored=stored,
            )
        )
    return rows


def _sentences(note: str, told_elsewhere: list[str]) -> list[str]:
    for remark in told_elsewhere:
        note = note.replace(remark, "")
    return _SENTENCE.findall(" ".join(note.split()))


def _alternative(verdict: str, runner_up: str) -> str:
    """Earlier releases did not store the runner-up."""
    if runner_up in ("", verdict):
        return "could get another verdict"
    return "could also be merged" if runner_up == "unsupported" else f"could also be {runner_up}"


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    return table.to_dict("records")  # type: ignore[return-value]
