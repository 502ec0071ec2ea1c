import os
import shutil
from importlib.metadata import version as installed
from pathlib import Path

project = "scmirror"
author = "The scmirror developers"
release = installed("scmirror")
html_theme = "furo"
html_show_copyright = False
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx.ext.mathjax"]
exclude_patterns = ["_build", "jupyter_execute"]

autodoc_typehints = "none"
napoleon_use_rtype = False
napoleon_custom_sections = [("Returns", "notes_style")]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Without the data, the notebooks' stored outputs are shown, so that the manual builds offline.
nb_execution_mode = "force" if os.environ.get("SCMIRROR_DATA") else "off"
nb_execution_raise_on_error = True
nb_execution_timeout = 900

# Sphinx reads only below its own folder.
_here = Path(__file__).parent
shutil.rmtree(_here / "tutorials", ignore_errors=True)
shutil.copytree(_here.parent / "tutorials", _here / "tutorials", ignore=shutil.ignore_patterns(".*"))


def _link_to_the_copies(_app, _name, source):
    """The pages link to the notebooks where they are in a clone."""
    source[0] = source[0].replace("](../tutorials/", "](tutorials/")


def setup(app):
    app.connect("source-read", _link_to_the_copies)
