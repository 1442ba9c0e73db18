"""Sphinx's settings. The pages are Markdown, so that they also read well in the repository."""

import inspect
from importlib.metadata import version as installed_version
from typing import Any

from sphinx.application import Sphinx
from sphinx.util.inspect import stringify_signature

project = "slabwise"
release = installed_version("slabwise")
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
default_role = "literal"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False

html_theme = "furo"
html_title = "slabwise"
html_show_copyright = False


def _own_signature(app: Sphinx, kind: str, name: str, owner: Any, *_: Any) -> Any:
    """Show the arguments of a distribution or a step, which PyMC's ``__new__`` hides."""
    if kind != "class" or not (hasattr(owner, "dist") or hasattr(owner, "step")):
        return None
    if hasattr(owner, "step"):
        parameters = list(inspect.signature(owner.__init__).parameters.values())[1:]
    else:
        first = inspect.Parameter("name", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        parameters = [first, *inspect.signature(owner.dist).parameters.values()]
    return stringify_signature(inspect.Signature(parameters), show_annotation=False), None


def setup(app: Sphinx) -> None:
    """Register the hook above."""
    app.connect("autodoc-process-signature", _own_signature)
