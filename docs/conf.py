"""Sphinx's settings for `make docs`. The pages are plain Markdown, and site/ adds the rest."""

import sys
from pathlib import Path

import cohorts

sys.path.insert(0, str(Path(__file__).parent / "site"))

project = "cohorts"
release = cohorts.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "site_pages"]
exclude_patterns = ["site"]

nb_execution_mode = "off"  # site/site_examples.py has run them
nb_custom_formats = {".md": ["nbformat.reads", {"as_version": 4}]}  # site_pages converts them
nb_output_stderr = "remove"  # progress bars, and notes on compiling
nb_merge_streams = True
nb_metadata_to_fm = True
nb_render_image_options = {"alt": "The figure that this example draws"}

myst_enable_extensions = ["attrs_block", "dollarmath"]
myst_heading_anchors = 3  # the same anchors as in the repository
smartquotes = False
default_role = "code"  # docstrings mark names as Markdown does
highlight_language = "text"  # for blocks that name no language, as in docstrings
autodoc_typehints = "none"
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"cohorts {release}"
html_static_path = ["site/static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
