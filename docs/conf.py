"""The manual as a site that needs no network: make site."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

project = html_title = "Coefficient Explorer"
copyright = "the Coefficient Explorer developers"
extensions = ["myst_nb"]
# The whole checkout is the source, so that links work both here and in plain Markdown.
root_doc = "docs/index"
include_patterns = ["docs/**.md", "notebooks/*.ipynb", "*.md", "tests/data/README.md"]
exclude_patterns = [".*", "site", "samples"]
nitpicky = True
smartquotes = False
highlight_language = "none"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "force"
# Its widgets need a running kernel, and Panel would fetch scripts for them.
nb_execution_excludepatterns = ["*own-explorer*"]
nb_execution_in_temp = True
nb_execution_timeout = 300
nb_execution_raise_on_error = True
nb_execution_show_tb = True
nb_output_stderr = "error"
nb_merge_streams = True
# HoloViews also sends an empty output of a kind of its own.
suppress_warnings = ["mystnb.unknown_mime_type"]

html_theme = "furo"
html_static_path = html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_copy_source = False


def _as_mathml(display):
    """Browsers typeset that themselves, so no script is fetched."""

    def visit(writer, node):
        writer.body.append(convert(node.astext(), display=display))
        raise nodes.SkipNode

    return visit, None


def _add_navigation(app, name, source):
    """From the front page's own sections and links."""
    if name == root_doc:
        for title, body in re.findall(r"^## (.+)\n((?:(?!## ).*\n)+)", source[0], re.M):
            pages = "\n".join(re.findall(r"^- \[.*?\]\((.+?)\.(?:md|ipynb)\)", body, re.M))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{pages}\n```\n"


def _add_entrance(app, error):
    page = '<!doctype html><meta http-equiv="refresh" content="0; url=docs/index.html">'
    Path(app.outdir, "index.html").write_text(page, encoding="utf-8")


def setup(app):
    app.add_html_math_renderer("mathml", _as_mathml("inline"), _as_mathml("block"))
    app.connect("source-read", _add_navigation)
    app.connect("build-finished", _add_entrance)
