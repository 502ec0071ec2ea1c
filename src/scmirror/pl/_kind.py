"""Which question a result answers, as far as the plots and the report must know."""

from enum import Enum, auto

from .._result.modes.labels import LabelsMode
from .._result.modes.path import GuidedMode, PathMode
from .._result.modes.programs import ProgramsMode
from .._result.modes.two_groups import TwoGroupsMode
from .._result.view import View


class Kind(Enum):
    CLUSTERS = auto()
    TWO_GROUPS = auto()
    PATH = auto()
    PROGRAMS = auto()


_KINDS = {
    LabelsMode.name: Kind.CLUSTERS,
    TwoGroupsMode.name: Kind.TWO_GROUPS,
    PathMode.name: Kind.PATH,
    GuidedMode.name: Kind.PATH,
    ProgramsMode.name: Kind.PROGRAMS,
}


def kind_of(view: View) -> Kind:
    return _KINDS[view.mode.name]


def is_against_rest(view: View) -> bool:
    """Whether each cluster was compared with all other cells, so that its genes are its markers."""
    return kind_of(view) is Kind.CLUSTERS and view.result.params["reference"] == "rest"


def has_direction(view: View) -> bool:
    """Whether a root or the user's pseudotime says where a path starts."""
    return any(view.result.params.get(name) is not None for name in ("root", "pseudotime"))


def ends_of_path(view: View) -> tuple[str, str]:
    """What to call the high and the low end of the pseudotime."""
    return ("late", "early") if has_direction(view) else ("end B", "end A")
