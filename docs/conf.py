import doctest
import shutil
from pathlib import Path

import msfactor

project = "msfactor"
release = msfactor.__version__
copyright = "the msfactor developers"
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.doctest",
    "matplotlib.sphinxext.plot_directive",
    "myst_nb",
    "numpydoc",
]
exclude_patterns = ["_build"]
default_role = "py:obj"

autodoc_member_order = "groupwise"
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
doctest_default_flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
doctest_global_setup = "import matplotlib; matplotlib.use('Agg')"

# A page's ".. plot::" names the page itself, so its figure comes from the examples on it.
plot_formats = [("png", 110)]
plot_html_show_formats = plot_html_show_source_link = False

# Sphinx reads only its own folder. The notebooks keep their output, since they need data files.
here = Path(__file__).parent
shutil.copytree(
    here.parent / "notebooks",
    here / "notebooks",
    ignore=shutil.ignore_patterns(".*"),
    dirs_exist_ok=True,
)
nb_execution_mode = "off"

html_theme = "alabaster"
html_theme_options = {"page_width": "1200px", "body_max_width": "none"}
