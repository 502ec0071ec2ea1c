"""The three questions: are there two groups, do the user's labels hold, and what changes along a path."""

from typing import Any, Protocol

from .._engine.study import Question
from .._request.job import Inputs, Job
from .._request.options import CLUSTERINGS, Options
from .._result.evidence import Answer
from .._result.reading import Reading
from .._result.record import Result
from .finding import Clusters as Clusters
from .labels import Labels, LabelsReading
from .path import Guided, GuidedReading, Path, PathReading
from .two_groups import TwoGroups, TwoGroupsReading
from .users_latent import UsersLatent

_READINGS: list[Reading] = [TwoGroupsReading(), LabelsReading(), PathReading(), GuidedReading()]


class Kind(Protocol):
    """A question's class: it refuses what it can't honour, before the matrix is read, and then takes the job."""

    takes_root: bool

    def check_options(self, options: Options) -> None: ...

    def check_inputs(self, inputs: Inputs) -> None: ...

    def __call__(self, job: Job) -> Question[Any, Answer]: ...


def kind_of(options: Options) -> Kind:
    if options.pseudotime is not None or options.lineages is not None:
        return Guided
    if options.groupby is not None:
        return Labels
    named = [latent for latent in options.latents if isinstance(latent, str)]
    if not named:
        return UsersLatent
    return TwoGroups if named[0] in CLUSTERINGS else Path


def reading_of(result: Result) -> Reading:
    return next(reading for reading in _READINGS if reading.mode == result.mode)
