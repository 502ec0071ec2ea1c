"""Runs a function in every half. A question calls this, and nothing here calls a question."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from .._base.checks import StepError
from .executor import Executor, Stage
from .splits import Half, Split

_Fit = TypeVar("_Fit")
_T = TypeVar("_T")


@dataclass(frozen=True)
class Halves(Generic[_Fit]):
    """All halves, each with its fit: the clusters or the path that it found alone. Lists have a pair for each split."""

    executor: Executor
    splits: list[Split]
    fits: list[tuple[_Fit, _Fit]]

    @property
    def all_fits(self) -> list[_Fit]:
        """In the order of `Half.index`."""
        return [fit for pair in self.fits for fit in pair]

    def each(self, work: Callable[[Half, _Fit], _T], stage: Stage) -> list[tuple[_T, _T]]:
        """Give each half its own fit."""
        return _in_halves(self.executor, self.splits, lambda half: work(half, self.fits[half.split][half.side]), stage)

    def held_out(self, work: Callable[[Half, _Fit, Half, _Fit], _T], stage: Stage) -> list[tuple[_T, _T]]:
        """Give each half its own fit, and then the other half and its fit. What comes of it changes no fit."""

        def with_other(half: Half, fit: _Fit) -> _T:
            other = self.splits[half.split][1 - half.side]
            return work(half, fit, other, self.fits[other.split][other.side])

        return self.each(with_other, stage)


def fit_halves(executor: Executor, splits: list[Split], fit: Callable[[Half], _Fit], stage: Stage) -> Halves[_Fit]:
    return Halves(executor, splits, _in_halves(executor, splits, fit, stage))


def _in_halves(
    executor: Executor, splits: list[Split], work: Callable[[Half], _T], stage: Stage
) -> list[tuple[_T, _T]]:
    halves = [half for split in splits for half in split]

    def named(index: int) -> _T:
        half = halves[index]
        try:
            return work(half)
        except StepError as error:
            raise error.kind(f"In split {half.split + 1}, half {half.side + 1}, {error}") from error.__cause__

    results = executor.each(named, len(halves), stage)
    return list(zip(results[::2], results[1::2], strict=True))
