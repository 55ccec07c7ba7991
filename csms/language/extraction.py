"""Find the marked texts in Python, in Jinja templates and in the drivers' scripts."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, nodes

from csms.language.catalogue import PLACEHOLDER

_MARKS = {"say": 1, "later": 1, "count": 2, "t": 1, "tn": 2}
"""How many texts each takes."""
_SCRIPT_TEXT = re.compile(r"""\s*(["'`])((?:\\.|(?!\1|\$\{)[^\\])*)\1\s*[,)]""")


@dataclass(frozen=True, slots=True)
class Use:
    file: str
    line: int
    texts: tuple[str, ...]
    """One, or a singular and a plural. Empty where a text is built from pieces."""
    given: frozenset[str] | None = None
    """The placeholders that it is given values for, where that can be seen."""

    @property
    def fault(self) -> str | None:
        if not self.texts:
            return "a text built from pieces cannot be translated; use {placeholders}"
        if any(re.search(r"[{}]", PLACEHOLDER.sub("", text)) for text in self.texts):
            return "braces may hold only a placeholder's name"
        needed = {name for text in self.texts for name in PLACEHOLDER.findall(text)}
        if self.given is not None and (lacking := needed - self.given):
            return f"no value is given for {{{min(lacking)}}}"
        return None


def uses(package: Path) -> list[Use]:
    found: list[Use] = []
    for path in sorted(package.rglob("*")):
        file = path.relative_to(package.parent).as_posix()
        if path.suffix == ".py":
            found += _in_python(file, path.read_text("utf-8"))
        elif path.suffix in (".html", ".txt") and "templates" in path.parts:
            found += _in_template(file, path.read_text("utf-8"))
        elif path.suffix == ".js" and "/static/driver/" in file:
            found += _in_script(file, path.read_text("utf-8"))
    return [use for use in found if use.texts != ("",)]


def _given(mark: str, names: list[str | None]) -> frozenset[str] | None:
    if mark == "later" or None in names:
        return None
    return frozenset([*filter(None, names), *["n"] * (mark == "count")])


def _in_python(file: str, source: str) -> Iterator[Use]:
    if not re.search(r"\b(csms|driver)\.language\b|\bwords_for\b|\bsay = ", source):
        return
    calls = (node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Call))
    for call in sorted(calls, key=lambda call: (call.lineno, call.col_offset)):
        name = ast.unparse(call.func)
        if name == "later":
            mark = name
        elif re.search(r"(^|[._])say\.count$", name):
            mark = "count"
        elif re.search(r"(^|[._])say$|^(Words\.of|words_for)\(.*\)$", name) or (
            name == "self" and file.endswith("language/words.py")
        ):
            mark = "say"
        else:
            continue
        arguments = call.args[: _MARKS[mark]]
        given = _given(mark, [keyword.arg for keyword in call.keywords])
        if any(isinstance(argument, ast.JoinedStr | ast.BinOp) for argument in arguments):
            yield Use(file, call.lineno, ())
        for texts in zip(*map(_literals, arguments), strict=False):
            yield Use(file, call.lineno, texts, given)


def _literals(node: ast.expr) -> list[str]:
    if isinstance(node, ast.IfExp):
        return _literals(node.body) + _literals(node.orelse)
    return [node.value] if isinstance(node, ast.Constant) and isinstance(node.value, str) else []


def _in_template(file: str, source: str) -> Iterator[Use]:
    for call in Environment().parse(source).find_all(nodes.Call):
        match call.node:
            case nodes.Name(name="say"):
                mark = "say"
            case nodes.Getattr(attr="count"):
                mark = "count"
            case _:
                continue
        arguments = call.args[: _MARKS[mark]]
        texts = tuple(each.value for each in arguments if isinstance(each, nodes.Const))
        if len(texts) == _MARKS[mark]:
            yield Use(file, call.lineno, texts, _given(mark, [each.key for each in call.kwargs]))
        elif any(isinstance(each, nodes.Concat | nodes.Add | nodes.CondExpr) for each in arguments):
            yield Use(file, call.lineno, ())


def _in_script(file: str, source: str) -> Iterator[Use]:
    """Calls are found wherever they stand, also inside nested template strings."""
    for call in re.finditer(r"(?<![\w$])(?<![^.]\.)(?<!function )(tn?)\(", source):
        if source[source.rfind("\n", 0, call.start()) + 1 :].lstrip().startswith(("//", "*", "/*")):
            continue
        texts, at = list[str](), call.end()
        while len(texts) < _MARKS[call[1]] and (text := _SCRIPT_TEXT.match(source, at)):
            texts.append(ast.literal_eval(f"'''{text[2]} '''")[:-1])
            at = text.end()
        whole = len(texts) == _MARKS[call[1]]
        yield Use(file, source.count("\n", 0, call.start()) + 1, tuple(texts) if whole else ())
