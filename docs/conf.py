"""Sphinx's settings. The source folder is the checkout, so that one link serves the site and the files."""

import html
from pathlib import Path

import ziamath
from docutils import nodes

from ncfista_cli.version import __version__

project, release = "ncfista", __version__
extensions = ["myst_parser"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/*.md", "docs/*/*.md", "formats/*.md"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Flags such as --resume and quotes in names must stay as they are typed.
smartquotes = False
html_theme = "furo"
html_title = f"ncfista {release}"
html_show_copyright = html_copy_source = html_use_index = False
html_static_path, html_css_files = ["static"], ["site.css"]
html_math_renderer = "svg"

ziamath.config.svg2 = False
ziamath.config.precision = 2


def _write_formula(translator, node):
    """As a drawing, so that the site needs no script from the network, and the reader no font."""
    is_inline = isinstance(node, nodes.math)
    formula = ziamath.Latex(node.astext().strip(), size=18, inline=is_inline, color="currentColor")
    label = f'role="img" aria-label="{html.escape(node.astext())}"'
    style = f'style="vertical-align: {formula.getyofst() - 1:.1f}px"'
    drawing = formula.svg().replace("<svg ", f"<svg {label} {style} ", 1)
    translator.body.append(drawing if is_inline else f'<div class="formula">{drawing}</div>')
    raise nodes.SkipNode


def _write_front_page(app, error):
    page = '<!doctype html><meta http-equiv="refresh" content="0; url=docs/index.html">'
    Path(app.outdir, "index.html").write_text(page)


def setup(app):
    app.add_html_math_renderer("svg", (_write_formula, None), (_write_formula, None))
    app.connect("build-finished", _write_front_page)
