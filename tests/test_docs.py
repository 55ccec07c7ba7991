"""The docs' links lead somewhere, and the docs and the source name each other's real files."""

import ast
import re
from functools import cache
from pathlib import Path
from urllib.parse import unquote, urlsplit

from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCE_FOLDERS = (".ci", "csms", "deploy", "mechanisms", "simulators", "tests")


@cache
def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text("utf-8"))


def inline(page):
    return [child for token in tokens(page) for child in token.children or ()]


def anchors(page):
    """As GitHub makes them from the headings."""
    found, blocks = set(), tokens(page)
    for number, token in enumerate(blocks):
        if token.type == "heading_open":
            title = "".join(child.content for child in blocks[number + 1].children)
            name = slug = re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-")
            repeats = 0
            while name in found:
                repeats += 1
                name = f"{slug}-{repeats}"
            found.add(name)
    return found


def links(page):
    """The file and the anchor of each relative link and image."""
    for token in inline(page):
        if address := token.attrGet("href") or token.attrGet("src"):
            parts = urlsplit(address)
            if not (parts.scheme or parts.netloc):
                file = (page.parent / unquote(parts.path)).resolve() if parts.path else page
                yield file, unquote(parts.fragment)


def source_files():
    for folder in SOURCE_FOLDERS:
        for file in (ROOT / folder).rglob("*"):
            if file.is_file() and not {"node_modules", "__pycache__"} & set(file.parts):
                yield file


def defined_in(file):
    """Its functions and classes, and its methods as `Class.method`."""
    kinds = ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef
    outer = [node for node in ast.parse(file.read_text("utf-8")).body if isinstance(node, kinds)]
    inner = {f"{a.name}.{b.name}" for a in outer for b in a.body if isinstance(b, kinds)}
    return {node.name for node in outer} | inner


def test_every_relative_link_leads_to_a_file_and_a_heading_that_exist():
    found = [(page, file, anchor) for page in PAGES for file, anchor in links(page)]
    assert any(anchor for _, _, anchor in found)
    broken = [
        f"{page.relative_to(ROOT)}: {file.name}#{anchor}"
        for page, file, anchor in found
        if not file.exists() or (anchor and anchor not in anchors(file))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    readme, *others = PAGES
    assert set(others) - {file for file, _ in links(readme)} == set()


def test_every_page_that_the_source_names_exists():
    named = {
        (str(file.relative_to(ROOT)), page.decode())
        for file in source_files()
        for page in re.findall(rb"\bdocs/[\w/-]+\.md", file.read_bytes())
    }
    assert named
    assert [(file, page) for file, page in named if not (ROOT / page).is_file()] == []


def test_every_module_and_folder_that_the_docs_name_exists():
    path = re.compile(rf"({'|'.join(SOURCE_FOLDERS)})(/[\w/]+\.py|/[\w/]*/)")
    code = {token.content for page in PAGES for token in inline(page) if token.tag == "code"}
    named = [text for text in code if path.fullmatch(text)]
    assert named
    assert [text for text in named if not (ROOT / text).exists()] == []


def test_the_walkthrough_names_classes_and_functions_in_the_files_that_define_them():
    text = (ROOT / "docs/contributor/walkthrough.md").read_text("utf-8")
    named = re.findall(r"`([\w.]+)`\s+\(`([\w/]+\.py)`\)", text)
    assert named
    assert [(name, file) for name, file in named if name not in defined_in(ROOT / file)] == []
