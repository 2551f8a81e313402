import msfactor

project = "msfactor"
release = msfactor.__version__
copyright = "the msfactor developers"
extensions = ["sphinx.ext.autodoc", "sphinx.ext.doctest", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"

autodoc_member_order = "groupwise"
autodoc_typehints = "none"
numpydoc_show_class_members = False
doctest_global_setup = "import matplotlib; matplotlib.use('Agg')"

html_theme = "alabaster"
html_theme_options = {"page_width": "1200px", "body_max_width": "none"}
