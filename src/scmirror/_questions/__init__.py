"""The questions that a run can ask. Each is a function from a `Job` to an `Answer`, with the checks that come first."""

from collections.abc import Callable
from dataclasses import dataclass

from .._input.job import Inputs, Job
from .._input.options import CLUSTERINGS, Options
from .._result.answer import Answer
from . import common, find_clusters
from .labels import question as on_labels
from .programs import question as on_programs


@dataclass(frozen=True)
class Question:
    answer: Callable[[Job], Answer]
    check_options: Callable[[Options], None] = lambda _: None
    check_inputs: Callable[[Inputs], None] = lambda _: None
    """Both checks refuse what the question can't honour, before the matrix is read."""
    takes_root: bool = False
    compares_labels: bool = True
    """Otherwise it only adjusts for `groupby`, and stores nothing for each label."""


LABELS = Question(on_labels.answer, on_labels.check_options, on_labels.check_inputs)
FIND_CLUSTERS = Question(find_clusters.answer, on_labels.check_options, find_clusters.check_inputs)
PROGRAMS = Question(on_programs.answer, check_inputs=on_programs.check_inputs, compares_labels=False)


def question_of(options: Options) -> Question:
    """The question that the options of `mds_de` ask."""
    has_pseudotime = options.pseudotime is not None or options.lineages is not None
    if options.groupby is not None and not has_pseudotime:
        return LABELS
    # Only these need igraph and scikit-learn, which take a second to import.
    from . import two_groups, users_latent
    from .path import guided, inferred

    if has_pseudotime:
        return Question(guided.answer, guided.check_options, guided.check_inputs)
    named = [latent for latent in options.latents if isinstance(latent, str)]
    if not named:
        return Question(users_latent.answer, common.refuse_groups, takes_root=True)
    if named[0] in CLUSTERINGS:
        return Question(two_groups.answer, two_groups.check_options)
    return Question(inferred.answer, inferred.check_options, takes_root=True)
