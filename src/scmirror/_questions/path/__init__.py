"""What changes along a path?"""

from .found import Path
from .reading import PathReading

__all__ = ["Path", "PathReading"]
