"""Sphinx's settings for the site. `scripts/docs` builds it."""

import partinfo_gym

project = "partinfo-gym"
release = partinfo_gym.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "**/.ipynb_checkpoints"]

html_theme = "furo"
html_title = project
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["site.css"]

myst_heading_anchors = 3  # so that links to sections work as they do in the repository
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
