"""What changes along a path?"""

from .found import Path
from .guided import Guided
from .reading import GuidedReading, PathReading

__all__ = ["Guided", "GuidedReading", "Path", "PathReading"]
