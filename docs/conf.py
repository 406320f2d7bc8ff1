"""Sphinx's settings for the site. `scripts/docs` builds it."""

import sys
from pathlib import Path

import partinfo_gym

sys.path.append(str(Path(__file__).parent / "_extensions"))

project = "partinfo-gym"
release = partinfo_gym.__version__
extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "example_pages",
    "mathml",
]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]

html_theme = "furo"
html_title = project
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"

# A docstring's example is copied without its prompts and its output.
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True
copybutton_selector = "div:not(.highlight-text, .output) > div.highlight > pre"

myst_heading_anchors = 3  # so that links to sections work as they do in the repository
# $...$ and "math" fences are also how a repository's page marks maths.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300
nb_merge_streams = True

autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings say what each argument takes
napoleon_custom_sections = [
    "Action space",
    "Observation space",
    "Rewards",
    "Starting state",
    "Episode end",
]
napoleon_use_ivar = True
napoleon_attr_annotations = False
default_role = "code"
