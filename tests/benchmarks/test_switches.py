"""The benchmarks switch steps off by their private names, which a change of the code can move."""

import importlib
from pathlib import Path
from pkgutil import resolve_name


def test_every_private_name_that_a_benchmark_replaces_exists(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    ablation, judgement, published = map(importlib.import_module, ("ablation", "judgement", "published"))
    values = {name: value for _, names, _ in ablation.DEPARTURES.values() for name, value in names.items()}
    values |= {name: each[0] for numbers in judgement.NUMBERS.values() for name, each in numbers.items()}
    values |= {published.name_of(threshold): value for threshold, value in published.SWITCHED_OFF.items()}
    for name, value in values.items():
        usual = resolve_name(f"scmirror.{name}")
        with ablation.changed_number(name, value):
            assert resolve_name(f"scmirror.{name}") != usual, name
        assert resolve_name(f"scmirror.{name}") == usual, name
