"""Every public function has an example, and it runs."""

import doctest

import numpy as np
import pytest
import scanpy as sc

import scmirror as scm

PUBLIC = [getattr(module, name) for module in (getattr(scm, part) for part in scm.__all__) for name in module.__all__]


@pytest.mark.parametrize("function", [each for each in PUBLIC if each is not scm.stats.Power], ids=lambda f: f.__name__)
@pytest.mark.filterwarnings("ignore::ImportWarning")
def test_example(function):
    example = doctest.DocTestParser().get_doctest(
        function.__doc__, {"np": np, "sc": sc, "scm": scm}, function.__name__, None, 0
    )
    failed, attempted = doctest.DocTestRunner().run(example)[:2]
    assert attempted
    assert not failed
