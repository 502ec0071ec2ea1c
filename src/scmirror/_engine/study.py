"""What the engine needs of a question, and what it offers in return."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from .._base.checks import StepError
from .splits import Half, Split
from .store import Stage, Store

Found = TypeVar("Found")
_T = TypeVar("_T")
_Item = TypeVar("_Item")
_Answer = TypeVar("_Answer", covariant=True)


class Question(Protocol[Found, _Answer]):
    splits: list[Split]
    looking: Stage

    def look(self, half: Half) -> Found:
        """Find clusters or a path in one half, alone."""

    def compare(self, half: Half, found: Found, wanted: Any) -> Any:
        """Test the genes of one half, alone, in the comparisons that `join` wants."""

    def join(self, study: "Study[Found]") -> _Answer:
        """Bring the halves together. The answer names the reading that gives its verdicts."""


@dataclass(frozen=True)
class Study(Generic[Found]):
    """A question's halves after they have looked. Every list has a pair per split."""

    question: Question[Found, Any]
    store: Store
    found: list[tuple[Found, Found]]

    def compare(self, wanted: Any, stage: Stage) -> list[tuple[Any, Any]]:
        question = self.question

        def compare(number: int, side: int) -> Any:
            return question.compare(question.splits[number][side], self.found[number][side], wanted)

        return _in_halves(self.store, len(self.found), compare, stage)

    def map(self, work: Callable[[_Item], _T], items: Sequence[_Item]) -> list[_T]:
        """Work that needs no pass over the matrix, side by side."""
        return self.store.map(work, items)

    def together(self, stage: Stage, *steps: Callable[[], Any]) -> list[Any]:
        """Steps on all cells, side by side. They share their passes."""
        return self.store.each(lambda index: steps[index](), len(steps), stage)

    def hold_out(self, view: Callable[[Found, Half, Found], _T], stage: Stage) -> list[tuple[_T, _T]]:
        """Show each half's findings the other half and its findings. What comes of it never goes back into a half."""

        def show(number: int, side: int) -> _T:
            return view(self.found[number][side], self.question.splits[number][1 - side], self.found[number][1 - side])

        return _in_halves(self.store, len(self.found), show, stage)


def run(question: Question[Any, _T], store: Store) -> _T:
    splits = question.splits
    found = _in_halves(store, len(splits), lambda number, side: question.look(splits[number][side]), question.looking)
    return question.join(Study(question, store, found))


def _in_halves(store: Store, n_splits: int, work: Callable[[int, int], _T], stage: Stage) -> list[tuple[_T, _T]]:
    def named(index: int) -> _T:
        number, side = divmod(index, 2)
        try:
            return work(number, side)
        except StepError as error:
            raise error.kind(f"In split {number + 1}, half {side + 1}, {error}") from error.__cause__

    results = store.each(named, 2 * n_splits, stage)
    return list(zip(results[::2], results[1::2], strict=True))
