"""With a callable as `latent`, only what it returns tells whether the question is two groups or a path."""

from dataclasses import replace

from .._base.checks import StepError
from .._engine.splits import Half
from .._engine.study import Study
from .._request.options import Options
from .._result.evidence import Answer
from . import common
from .axis import Axis
from .path import Path
from .two_groups import TwoGroups


class UsersLatent(Path):
    """It looks as a path does, so that the callable is told of the root."""

    @staticmethod
    def check_options(options: Options) -> None:
        common.refuse_groups(options)

    def look(self, half: Half) -> Axis:
        found = super().look(half)
        try:
            (Path if found.is_time else TwoGroups).check_options(self.job.options)
        except ValueError as error:
            raise StepError(str(error)) from None
        return found

    def join(self, study: Study[Axis]) -> Answer:
        if study.found[0][0].is_time:
            return super().join(study)
        question = TwoGroups(self.job, self.splits)
        return question.join(replace(study, question=question))
