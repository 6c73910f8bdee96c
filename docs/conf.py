"""The site is the repository's own Markdown. README.md is its first page, and gives its menu."""

import re
import shutil
from pathlib import Path

project = html_title = "fem-transport"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = [
    "README.md",
    "CONTRIBUTING.md",
    "docs/*.md",
    "benchmarks/pairs/CREDITS.md",
    "fem_transport/_cli/samples/SAMPLES.md",
]
myst_heading_anchors = 3
# Formulas stand between dollars, as on GitHub. The reader's browser sets them, with MathJax.
myst_enable_extensions = ["dollarmath"]
myst_dmath_allow_space = myst_dmath_allow_digits = False
nitpicky = True
html_theme = "furo"
html_show_copyright = html_copy_source = False


def add_menu(app, name, source):
    """A section for each row of the README's last table, with the pages that the row links to."""
    if name == root_doc:
        for title, links in re.findall(r"^\| (.+?) \|(.*\.md\).*)$", source[0], re.MULTILINE):
            pages = "\n".join(re.findall(r"\]\((\S+)\.md\)", links))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n{pages}\n```\n"


def add_index(app, error):
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_menu)
    app.connect("build-finished", add_index)
