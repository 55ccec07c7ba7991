"""No words reach a driver past the catalogues. tests/pages/test_languages.py looks at the screens."""

import ast
import re
from pathlib import Path

import csms
from csms.language import extraction

PACKAGE = Path(csms.__file__).parent
SENTENCE = re.compile(r"(^|\s)[A-Z][a-z']*,? [a-z]{2,}")
UNITS = {"kWh", "kW"}


def drivers_files(*patterns):
    """The demo's list of cars is for a visitor to the console, and is in English."""
    found = [path for pattern in patterns for path in PACKAGE.glob(pattern) if path.stem != "demo"]
    assert found
    return found


def words_in_template(source):
    source = re.sub(r"\{\{.*?\}\}|\{%.*?%\}|\{#.*?#\}", " ", source, flags=re.S)
    spoken = re.findall(r'\s(?:alt|title|placeholder|aria-label)="([^"]*)"', source)
    text = " ".join([re.sub(r"<[^>]*>|&\w+;", " ", source), *spoken])
    return set(re.findall(r"[A-Za-z]{2,}", text)) - UNITS


def sentences_in_script(source):
    code = re.sub(r"/\*.*?\*/|(^|\s)//[^\n]*", "", source, flags=re.S)
    strings = re.findall(r'"((?:\\.|[^"\\\n])*)"', code)
    strings += re.findall(r"`([^`]*)`", re.sub(r'"(?:\\.|[^"\\\n])*"', "", code))
    return {text.replace('\\"', '"') for text in strings if SENTENCE.search(text)}


def sentences_in_python(source):
    nodes = list(ast.walk(ast.parse(source)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    return {
        node.value
        for node in nodes
        if isinstance(node, ast.Constant) and isinstance(node.value, str)
        if node not in docstrings and SENTENCE.search(node.value)
    }


def test_the_drivers_templates_hold_no_words_of_their_own():
    assert words_in_template('<a title="Back">{{ say("Go") }} home</a> kWh') == {"Back", "home"}
    files = drivers_files(
        "web/templates/driver/*", "billing/invoices/templates/*.html", "billing/invoices/*/*.txt"
    )
    found = {path.name: words_in_template(path.read_text("utf-8")) for path in files}
    assert {name: words for name, words in found.items() if words} == {}


def test_each_sentence_in_the_drivers_scripts_and_routes_is_marked():
    assert sentences_in_script('a("Try again", `Up to ${x}`); // "No more"') == {
        "Try again",
        "Up to ${x}",
    }
    assert sentences_in_python('"""A doc."""\nx = f"Wait for {y}"') == {"Wait for "}
    marked = {text for use in extraction.uses(PACKAGE) for text in use.texts}
    readers = {".js": sentences_in_script, ".py": sentences_in_python}
    found = {
        (path.name, text)
        for path in drivers_files("web/static/driver/**/*.js", "web/driver/**/*.py")
        for text in readers[path.suffix](path.read_text("utf-8")) - marked
    }
    assert found == set()
