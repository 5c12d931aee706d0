"""Sphinx's settings for the manual. `make docs` builds it."""

import sys
from pathlib import Path

import choicezoo

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))

project = "choicezoo"
release = choicezoo.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "docs.scripts.extension"]

myst_heading_anchors = 3
default_role = "py:obj"
add_module_names = False
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_google_docstring = False
napoleon_use_param = False
napoleon_use_rtype = False
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
smartquotes_action = "D"
highlight_language = "text"  # of the equations in docstrings

html_theme = "furo"
html_title = "choicezoo"
html_show_copyright = False
html_copy_source = False
html_static_path = ["scripts/manual.css"]
html_css_files = ["manual.css"]
