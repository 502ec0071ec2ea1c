"""Checks of plain arguments, with messages that name the way out."""

from collections.abc import Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

import numpy as np

# By judgement: a few lines of a message.
_MOST_LISTED = 40


class StepError(Exception):
    """A user's own step failed or returned something unusable; `kind` is the error that the user should see."""

    def __init__(self, message: str, kind: type[Exception] = ValueError) -> None:
        super().__init__(message)
        self.kind = kind


def listing(names: Iterable[object], most: int = _MOST_LISTED) -> str:
    """Quote names for a message, and cut a long list short."""
    quoted = [repr(str(name)) for name in names]
    more = f" and {len(quoted) - most} more" if len(quoted) > most else ""
    return ", ".join(quoted[:most]) + more if quoted else "none"


def did_you_mean(value: object, choices: Iterable[object]) -> str:
    """A sentence, after a space, that names the closest choice; empty if none is close."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    close = get_close_matches(str(value).casefold(), names, n=1)
    return f" Did you mean {names[close[0]]!r}?" if close else ""


def unknown(argument: str, value: object, choices: Iterable[object], what: str = "a valid choice") -> ValueError:
    """The error for a value that is not among the choices."""
    names = list(choices)
    hint = did_you_mean(value, names)
    return ValueError(f"{argument}={value!r} is not {what}.{hint} The choices are: {listing(names)}.")


def check_choice(argument: str, value: object, choices: Iterable[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise unknown(argument, value, choices)


def check_level(argument: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{argument} must be a number between 0 and 1, both excluded, such as 0.05; got {value!r}.")


def check_count(argument: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{argument} must be a whole number, at least {least}; got {value!r}.")


def damaged(what: str, cause: object) -> ValueError:
    return ValueError(f"{what} is damaged: {cause}. Copy or download the file again, or make it again from its source.")


def check_key(argument: str, key: object) -> None:
    if not isinstance(key, str) or not key.strip(".") or "/" in key or "\\" in key:
        raise ValueError(f"{argument} must be a name without slashes, which .h5ad and zarr can't store; got {key!r}.")


def generator(rng: Any) -> np.random.Generator:
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise ValueError(f"rng must be a whole number from 0, a numpy Generator or None; got {rng!r}.") from error


def as_list(value: Any) -> list[Any]:
    """None as nothing, one name as a list of one."""
    if value is None:
        return []
    return [value] if isinstance(value, str) or not np.iterable(value) else list(value)


def label_text(value: object) -> str:
    """A label as text. Whole numbers drop the ".0" that a missing value gives their column."""
    return str(int(value)) if isinstance(value, float | np.floating) and float(value).is_integer() else str(value)
