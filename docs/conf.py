"""Settings of the manual's site. Build it with `sphinx-build -W docs build/manual`."""

import sys
from importlib.metadata import version as installed_version
from pathlib import Path

sys.path.append(str(Path(__file__).parent / "_ext"))

project = "tomo-daq"
release = installed_version(project)

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx.ext.mathjax",
    "sphinx-mathjax-offline",  # puts MathJax into the site, since lab PCs often have no internet
    # These are in _ext.
    "api_reference",
    "command_reference",
    "docstring_markup",
    "plain_markdown",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
smartquotes_action = "D"  # Dashes only: quotation marks stay straight, so that "known" can be copied.
highlight_language = "text"

add_module_names = False
autodoc_inherit_docstrings = False
autodoc_member_order = "groupwise"
autodoc_typehints = "none"  # The docstrings say what to pass, and `ArrayLike` written out fills six lines.
autosummary_generate = False
napoleon_numpy_docstring = False
napoleon_custom_sections = [("Attributes", "params_style")]
napoleon_use_param = False
toc_object_entries = False  # Each export has a heading. Listing its members too is slow, and too long.

html_theme = "furo"
html_title = project
html_favicon = "../tomo_daq/view/page/icon.svg"
html_copy_source = False
html_show_copyright = False
html_show_search_summary = False  # A browser cannot fetch the excerpts when the site is opened from disk.
html_static_path = ["_static"]
html_css_files = ["manual.css"]
