"""Sphinx builds the API reference from the docstrings, and the manual from Markdown."""

import radonops

project, release = "radonops", radonops.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
default_role = "literal"
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
html_theme_options = {"page_width": "1100px"}
html_show_copyright = False
