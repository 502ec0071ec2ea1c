"""Do the user's labels hold, and what marks them?"""

from .question import Labels
from .reading import LabelsReading

__all__ = ["Labels", "LabelsReading"]
