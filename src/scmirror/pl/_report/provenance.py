"""How the result was made: the parameters and the versions."""

import platform
from importlib.metadata import version
from typing import Any

import numpy as np

_PACKAGES = ("scmirror", "anndata", "scanpy", "numpy", "scipy", "pandas", "scikit-learn", "numba", "matplotlib")
# These have places of their own on the page.
_TOLD_ELSEWHERE = ("warnings", "remarks")
# By eye: a longer list, such as a mask, is only counted.
_MOST_ITEMS = 20


def parameters(params: dict[str, Any]) -> dict[str, str]:
    shown = sorted(name for name, value in params.items() if value is not None and name not in _TOLD_ELSEWHERE)
    return {name: _text(params[name]) for name in shown}


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}: {_text(item)}" for name, item in value.items())
    if not isinstance(value, list | tuple | np.ndarray):
        return str(value)
    items = np.asarray(value, dtype=object).ravel()
    return ", ".join(map(str, items)) if len(items) <= _MOST_ITEMS else f"{len(items):,} values"


def versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES} | {"Python": platform.python_version()}
