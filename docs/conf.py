"""The manual. From the top of the repository: ``sphinx-build -W -c docs . build/manual``.

The sources are read where they lie, so that a link works both here and on a code host.
"""

import re

from pymanopt_aradmm._version import __version__

project = "pymanopt-aradmm"
release = __version__

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinxcontrib.bibtex"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/**", "notebooks/*.ipynb", "benchmarks/paper/results.md"]
exclude_patterns = [".*", "build"]

nb_execution_mode = "off"  # The notebooks are stored with their outputs, and the tests run them.
myst_heading_anchors = 3
bibtex_bibfiles = ["references.bib"]
bibtex_default_style = "plain"

autodoc_default_options = {"members": True}
autodoc_inherit_docstrings = False
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_ivar = True

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_copy_source = False


def escape_formulas(app, what, name, obj, options, lines):
    """Docstrings write |z| and A*λ in plain text, where reStructuredText would see markup."""
    for i, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[i] = re.sub(r"(``.*?``|\*\*\w+:)|([|*])", lambda m: m[1] or "\\" + m[2], line)


def skip_routing(app, what, name, obj, skip, options):
    """scikit-learn adds these methods to each estimator, with links into its own manual."""
    return True if re.fullmatch(r"set_\w+_request", name) else None


def setup(app):
    app.connect("autodoc-skip-member", skip_routing)
    # Before Napoleon, whose own markup must stay.
    app.connect("autodoc-process-docstring", escape_formulas, priority=400)
