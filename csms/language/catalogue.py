"""Read the gettext catalogues. A language exists because its .po file does."""

import gettext
import io
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from babel import Locale, UnknownLocaleError
from babel.messages import Catalog, Message
from babel.messages.pofile import PoFileError, read_po

FOLDER = Path(__file__).with_name("catalogues")
SOURCE = "en"
"""The language that the code is written in. It needs no catalogue."""
PLACEHOLDER = re.compile(r"\{(\w+)\}")


class CatalogueError(ValueError):
    """Names the file, and what is wrong in it."""


@dataclass(frozen=True)
class Catalogue:
    texts: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    """By the English text, or its singular: the translation, or each of its plural forms."""
    in_scripts: frozenset[str] = frozenset()
    plural_rule: str = "n != 1"
    plural: Callable[[int], int] = lambda n: int(n != 1)


def forms(text: str | tuple[str, ...] | list[str] | None) -> tuple[str, ...]:
    return (text,) if isinstance(text, str) else tuple(text or ("",))


def wrong_placeholders(message: Message) -> str | None:
    """How a translation's placeholders differ from the English ones."""
    english = forms(message.id)
    allowed = {name for text in english for name in PLACEHOLDER.findall(text)}
    for index, text in enumerate(forms(message.string)):
        found = set(PLACEHOLDER.findall(text))
        needed = set(PLACEHOLDER.findall(english[min(index, len(english) - 1)]))
        if message.pluralizable:
            allowed.add("n")
        if extra := found - allowed:
            return f"has {{{min(extra)}}}, which the English text does not"
        if lacking := needed - found:
            return f"lacks {{{min(lacking)}}}"
        if re.search(r"[{}]", PLACEHOLDER.sub("", text)):
            return "has a brace that belongs to no placeholder"
    return None


def is_for_scripts(message: Message) -> bool:
    """Phones are sent only these. An entry that names no file may be one."""
    return not message.locations or any(name.endswith(".js") for name, _ in message.locations)


def parse(path: Path) -> Catalog:
    try:
        locale = Locale.parse(path.stem)
    except (ValueError, UnknownLocaleError):
        locale = None
    if locale is None or not re.fullmatch(r"[a-z]{2,3}", path.stem):
        raise CatalogueError(f"{path}: name the file by its language's code, such as de.po")
    try:
        text = path.read_bytes().decode("utf-8-sig")
    except UnicodeDecodeError:
        raise CatalogueError(f"{path}: save the file as UTF-8") from None
    lines = text.replace("\r\n", "\n").split("\n")
    for number, line in enumerate(lines, 1):  # Babel would drop the last letter, and say nothing.
        if not re.fullmatch(r'\s*(#.*|(msg\w+(\[\d+\])?\s+)?"([^"\\]|\\.)*")?\s*', line):
            raise CatalogueError(
                f"{path}, line {number}: expected a comment, or a text in double quotes"
                ' in which each quote is written \\"'
            )
    try:
        return read_po(io.StringIO("\n".join(lines)), locale=locale, abort_invalid=True)
    except (PoFileError, ValueError, IndexError, LookupError) as error:
        raise CatalogueError(f"{path}: {error}") from None


def read(path: Path) -> Catalogue:
    """Fuzzy and empty entries are left out, so that English shows in their place."""
    catalog = parse(path)
    try:
        plural = gettext.c2py(catalog.plural_expr)
        if not all(0 <= plural(n) < catalog.num_plurals for n in range(200)):
            raise ValueError("it gives a form beyond nplurals")
    except (ValueError, ZeroDivisionError) as error:
        raise CatalogueError(f"{path}: Plural-Forms cannot be used: {error}") from None
    texts, in_scripts = {}, set()
    for message in catalog:
        english, translated = forms(message.id)[0], forms(message.string)
        if not english or message.fuzzy or not all(text.strip() for text in translated):
            continue
        if fault := wrong_placeholders(message):
            raise CatalogueError(
                f"{path}, line {message.lineno}: the translation of {english!r} {fault}"
            )
        texts[english] = translated
        if is_for_scripts(message):
            in_scripts.add(english)
    return Catalogue(texts, frozenset(in_scripts), catalog.plural_expr, plural)


def files(folder: Path) -> list[Path]:
    return sorted(path for path in folder.glob("*.po") if not path.name.startswith("."))


@cache
def catalogues() -> Mapping[str, Catalogue]:
    return {SOURCE: Catalogue(), **{path.stem: read(path) for path in files(FOLDER)}}
