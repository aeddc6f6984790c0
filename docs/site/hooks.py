"""MkDocs hooks: the navigation, pages from outside docs/, links for the site, and equations."""

import ast
import html
import posixpath
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File

ROOT = Path(__file__).parents[2]
CODE_OR_LINK = re.compile(r"^```.*?^```$|`[^`]*`|\]\((?!\w+:)([^)#\s]+)", re.M | re.S)
EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_config(config):
    """The navigation has a section for each heading of the page of contents."""
    config.nav = [{"Overview": "index.md"}, {"Contents": "contents.md"}]
    for section in (ROOT / "docs/contents.md").read_text("utf-8").split("\n## ")[1:]:
        heading, _, entries = section.partition("\n")
        pages = [
            {title: site_path(posixpath.normpath(f"docs/{path}"))}
            for title, path in re.findall(r"^- \[(.+?)\]\((.+?)\)", entries, re.M)
        ]
        config.nav.append({heading: pages})


def on_files(files, config):
    """Add the README as the front page, the licence and the examples."""
    pages = {
        "index.md": (ROOT / "README.md").read_text("utf-8"),
        "LICENSE.md": "# " + (ROOT / "LICENSE").read_text("utf-8"),
        "examples/index.md": "# Examples\n\n| script | what it does |\n| --- | --- |\n",
    }
    for script in sorted(ROOT.glob("examples/*.py")):
        code, name = script.read_text("utf-8"), script.name
        summary = (ast.get_docstring(ast.parse(code)) or "").partition("\n")[0]
        pages["examples/index.md"] += f"| [`{name}`](../../examples/{name}) | {summary} |\n"
        pages[f"examples/{script.stem}.md"] = f"# examples/{name}\n\n````python\n{code}````\n"
    for uri, text in pages.items():
        files.append(File.generated(config, uri, content=text))
    for file in files.documentation_pages():  # or a first line with a colon is taken for metadata
        file.content_string = "\n" + file.content_string


def site_path(path):
    """Where a file of the repository is on the site."""
    moved = {"README.md": "index.md", "LICENSE": "LICENSE.md", "examples": "examples/index.md"}
    return moved.get(path) or re.sub(r"\.py$", ".md", path.removeprefix("docs/"))


def on_page_markdown(markdown, page, **_):
    """Links are written for the repository. Point them at the same things on the site."""
    here = posixpath.dirname(page.file.src_uri)
    folder = "" if page.file.src_uri == "index.md" else posixpath.join("docs", here)

    def relink(match):
        if not match[1]:
            return match[0]
        target = site_path(posixpath.normpath(posixpath.join(folder, match[1])))
        return "](" + posixpath.relpath(target, here or ".")

    if page.file.src_uri == "glossary.md":  # whoever searches for a word wants its meaning first
        page.meta["search"] = {"boost": 20}
    return CODE_OR_LINK.sub(relink, markdown)


def on_page_content(content, page, **_):
    """Browsers draw MathML by themselves, so the equations need no script."""

    def typeset(match):
        tag, tex = match[1], html.unescape(match[2])
        mathml = convert(tex, display="block" if tag == "div" else "inline")
        if unknown := re.search(r"\\\w+", mathml):  # the converter passes these on as text
            raise PluginError(f"{page.file.src_uri}: unknown command {unknown[0]} in {tex}")
        return f'<{tag} class="arithmatex">{mathml}</{tag}>'

    return EQUATION.sub(typeset, content)
