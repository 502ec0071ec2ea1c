"""With a callable as `latent`, only what it returns tells whether the question is two groups or a path."""

from .._base.checks import StepError
from .._engine.halves import fit_halves
from .._engine.splits import Half
from .._input.job import Job
from .._result.answer import Answer
from . import axis, two_groups
from .axis import Axis
from .path import inferred
from .path.root import resolve


def answer(job: Job) -> Answer:
    root = resolve(job)

    def fit(half: Half) -> Axis:
        # As for a path, so that the callable is told of the root.
        found = inferred.find_path(job, root, half)
        try:
            (inferred if found.is_time else two_groups).check_options(job.options)
        except ValueError as error:
            raise StepError(str(error)) from None
        return found

    halves = fit_halves(job.executor, inferred.split(job, root), fit, axis.FITTING)
    return inferred.compare(job, root, halves) if halves.fits[0][0].is_time else two_groups.compare(job, halves)
