"""Sphinx's settings for `make docs`. The navigation is in index.md."""

import slaq

project = "slaq"
release = slaq.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]

# The pages are read on GitHub too, so a link to a heading has GitHub's form.
myst_heading_anchors = 3
smartquotes = False  # it would turn the hyphens of an option into a dash
suppress_warnings = ["misc.highlighting_failure"]  # or a new Pygments could fail the build

default_role = "code"  # in a docstring, `size` may be a parameter and not slaq.size
autodoc_typehints = "none"  # the docstrings give the types
autodoc_member_order = "bysource"
numpydoc_show_class_members = False  # each page names the members that are public
toc_object_entries_show_parents = "hide"

html_theme = "furo"  # it loads no font or script from another host
html_title = f"slaq {release}"
html_static_path = ["_static"]
html_css_files = ["slaq.css"]
html_show_copyright = False
html_copy_source = False
