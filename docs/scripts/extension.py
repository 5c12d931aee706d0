"""What the manual adds to Sphinx: its navigation, its reference, links into that, and checks of the finished site."""

import re
from pathlib import Path

from docutils import nodes
from pygments.lexers.special import TextLexer
from sphinx.addnodes import pending_xref
from sphinx.application import Sphinx
from sphinx.environment import BuildEnvironment
from sphinx.util import logging
from sphinx.util.nodes import make_refnode

from docs.scripts import navigation, reference

LOGGER = logging.getLogger(__name__)
CALL = re.compile(r"([A-Za-z_][\w.]*)(\(.*\))?")
FETCHED = re.compile(r'<(?:script|link|img|iframe)\b[^>]*\b(?:src|href)="((?:https?:)?//[^"]*)"')


def setup(app: Sphinx) -> dict[str, bool]:
    """Connect the functions below."""
    app.add_lexer("output", TextLexer)
    app.connect("builder-inited", _write_reference)
    app.connect("source-read", _add_navigation)
    app.connect("source-read", _offer_outside_files)
    app.connect("doctree-read", _link_code)
    app.connect("missing-reference", _find_name)
    app.connect("build-finished", _check_site)
    return {"parallel_read_safe": True}


def _write_reference(app: Sphinx) -> None:
    folder = Path(app.srcdir, "reference")
    folder.mkdir(exist_ok=True)
    for old in folder.glob("*.rst"):
        old.unlink()
    for name, text in reference.pages().items():
        (folder / f"{name}.rst").write_text(text, "utf-8")


def _add_navigation(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        source[0] = navigation.with_navigation(source[0])
    elif page == "reference":
        packages = [f"reference/{package.__name__}" for package in reference.PACKAGES]
        source[0] += navigation.toctree(packages, ":maxdepth: 1")


def _offer_outside_files(app: Sphinx, page: str, source: list[str]) -> None:
    """Copy a linked file from outside `docs` into the site. Sphinx would take one in Markdown for a missing page."""
    source[0] = source[0].replace("](../", "](path:../")


def _link_code(app: Sphinx, tree: nodes.document) -> None:
    """Make code in a guide's sentences, such as `cz.fit` or `fit.predict(table)`, a link if it is a public name."""
    if app.env.docname.startswith("reference/"):
        return
    for code in list(tree.findall(nodes.literal)):
        call = CALL.fullmatch(code.astext())
        if call and not isinstance(code.parent, nodes.reference | nodes.title | nodes.inline):
            target = re.sub(r"^fit\.", "Fit.", re.sub(r"^cz\.", "choicezoo.", call[1]))
            link = pending_xref("", refdomain="py", reftype="obj", reftarget=target, refdoc=app.env.docname)
            code.replace_self(link)
            link += code


def _find_name(
    app: Sphinx, env: BuildEnvironment, link: pending_xref, text: nodes.Element
) -> nodes.reference | None:
    """Resolve a name that leaves out its package. A bare `fit` or `data` is more often a variable."""
    if link.get("refdomain") != "py" or link["reftarget"] in ("fit", "data", "models"):
        return None
    objects = env.get_domain("py").objects
    for package in reference.PACKAGES:
        if found := objects.get(f"{package.__name__}.{link['reftarget']}"):
            return make_refnode(app.builder, link["refdoc"], found.docname, found.node_id, text)
    return None


def _check_site(app: Sphinx, error: Exception | None) -> None:
    """Warn, which fails the build, of a public name without an entry and of anything fetched from the network."""
    if error:
        return
    entries = app.env.get_domain("py").objects
    for package in reference.PACKAGES:
        for name, value in reference.public_names(package).items():
            if reference.first_name(value) not in entries:
                LOGGER.warning("The reference lacks %s.", name)
    for page in Path(app.outdir).rglob("*.html"):
        for address in FETCHED.findall(page.read_text("utf-8")):
            LOGGER.warning("%s needs the network for %s.", page.name, address)
