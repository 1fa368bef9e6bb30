"""Configure Sphinx, which builds the manual's site from README.md and the Markdown pages in docs/.

The site must work from a folder, with no server and no network. The pages are plain Markdown that also reads well
without Sphinx, so the functions here add what only the site needs.
"""

import re
import shutil
from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.osutil import relative_uri
from sphinx.writers.html5 import HTML5Translator

project = html_title = "optrun"
extensions = ["myst_parser"]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False
html_theme = "furo"
html_static_path = ["static"]
html_css_files = ["optrun.css"]
html_js_files = ["copy_buttons.js"]
html_search_scorer = str(Path(__file__).with_name("search_scorer.js"))
html_show_search_summary = False  # Summaries are fetched from the pages, which a browser refuses for local files.
html_math_renderer = "mathml"
html_copy_source = html_show_copyright = html_use_index = False

# docs/reference.py writes this page, with one section for each `solver=NAME`.
NAMED_SOLVERS_PAGE = "docs/reference/named_solvers"


def add_sidebar_contents(app: Sphinx, page: str, source: list[str]) -> None:
    """Put the pages that the README lists under "Manual" in the sidebar, grouped by the README's subheadings."""
    if page != root_doc:
        return
    for group in source[0].partition("\n## Manual\n")[2].split("\n### ")[1:]:
        pages = "\n".join(re.findall(r"^\| \[.*?\]\((docs/.*?)\.md\)", group, re.MULTILINE))
        source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {group.splitlines()[0]}\n\n{pages}\n```\n"


def index_solver_names(app: Sphinx, doctree: nodes.document) -> None:
    """Add each solver's name, such as prox_newton, to the search index, with a link to that solver's section.

    A section's heading is the solver's title, such as "Proximal Newton", and its first code span is `solver=NAME`.
    """
    if app.env.docname != NAMED_SOLVERS_PAGE:
        return
    page = doctree.next_node(nodes.section)
    for section in page.findall(nodes.section, include_self=False):
        name = section.next_node(nodes.literal).astext().removeprefix("solver=")
        app.env.domains.standard_domain.note_object("solver", name, section["ids"][0], location=section)


def link_images_to_full_size(app: Sphinx, doctree: nodes.document, page: str) -> None:
    """Make each image a link to its own file, because the page shows the image reduced."""
    for image in list(doctree.findall(nodes.image)):
        if image["uri"] not in app.env.images or isinstance(image.parent, nodes.reference):
            continue
        _pages, file_name = app.env.images[image["uri"]]
        address = relative_uri(app.builder.get_target_uri(page), f"_images/{file_name}")
        link = nodes.reference(refuri=address, reftitle="Open at full size", internal=True)
        image.parent.replace(image, link)
        link.append(image)


def write_mathml(translator: HTML5Translator, node: nodes.Element) -> None:
    """Write a formula as MathML, which browsers typeset without a script from the network."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    translator.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


class Page(HTMLParser):
    """The addresses in one built HTML page.

    Attributes:
        anchors: The fragments that a link to this page may have. The empty fragment is the top of the page.
        links: The addresses that a reader can follow.
        resources: The addresses that the browser loads with the page, such as images, styles and scripts.
    """

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors: set[str | None] = {""}
        self.links: list[str] = []
        self.resources: list[str] = []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        attributes = dict(attrs)
        self.anchors.add(attributes.get("id"))
        address = attributes.get("href", attributes.get("src"))
        if not address:
            return
        if tag == "a":
            self.links.append(address)
        else:
            self.resources.append(address)


def find_bad_addresses(site: Path) -> Iterator[str]:
    """Yield a message for each dead link within the site, and for each resource that needs the network."""
    pages = {path.resolve(): Page(path) for path in site.rglob("*.html") if "_static" not in path.parts}
    for path, page in pages.items():
        for address in page.links + page.resources:
            parts = urlsplit(address)
            if parts.netloc and address in page.resources:
                yield f"{path.name} loads {address}"
            if parts.scheme:
                continue
            target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
            lacks_anchor = target in pages and unquote(parts.fragment) not in pages[target].anchors
            if lacks_anchor or not target.exists():
                yield f"{path.name} has the dead link {address}"


def finish_site(app: Sphinx, error: Exception | None) -> None:
    """After a successful build, make the README the front page and warn of each bad address."""
    if error:
        return
    shutil.copy(app.outdir / "README.html", app.outdir / "index.html")
    for message in find_bad_addresses(Path(app.outdir)):
        logging.getLogger(__name__).warning(message)


def setup(app: Sphinx) -> None:
    """Register the functions above. Sphinx calls this when it starts."""
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    app.add_object_type("solver", "solver", objname="name of a solver")
    app.connect("source-read", add_sidebar_contents)
    app.connect("doctree-read", index_solver_names)
    app.connect("doctree-resolved", link_images_to_full_size)
    app.connect("build-finished", finish_site)
