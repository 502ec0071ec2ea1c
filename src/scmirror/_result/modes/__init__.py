"""What a stored result means: its verdicts and their words. There is one mode for each kind of question."""

from collections.abc import Mapping
from typing import Any

from .labels import LabelsMode
from .path import GuidedMode, PathMode
from .programs import ProgramsMode
from .protocol import Mode
from .two_groups import TwoGroupsMode

_MODES: dict[str, Mode] = {
    mode.name: mode for mode in (TwoGroupsMode(), LabelsMode(), PathMode(), GuidedMode(), ProgramsMode())
}


def mode_of(params: Mapping[str, Any]) -> Mode:
    return _MODES[params["mode"]]
