"""Type aliases that every layer shares."""

from typing import Any, Literal, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Rule: TypeAlias = Literal["stable", "original"]
Inclusion: TypeAlias = Literal["weighted", "mean"]
Level: TypeAlias = Literal["states", "types"]
