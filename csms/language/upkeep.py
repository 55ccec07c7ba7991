"""Keep the catalogues in step with the source, and say where they are not."""

import io
from collections.abc import Iterator, Sequence
from pathlib import Path

from babel.messages import Catalog, Message
from babel.messages.pofile import write_po

from csms.language import catalogue
from csms.language.catalogue import CatalogueError, forms, wrong_placeholders
from csms.language.extraction import Use


def template(uses: Sequence[Use]) -> Catalog:
    """Each text with the files that use it, but not the lines, which change with every edit."""
    found = Catalog()
    for use in uses:
        if use.texts:
            text = use.texts if len(use.texts) > 1 else use.texts[0]
            found.add(text, locations=[(use.file, 0)])
    return found


def update(path: Path, wanted: Catalog) -> None:
    """Add new texts, and drop those that are gone. An empty file becomes a new language.

    A text that was reworded keeps its translation, marked fuzzy.
    """
    catalog = catalogue.parse(path)
    if not path.read_bytes().strip():
        catalog.header_comment = (
            f"# carpark-csms in {catalog.locale and catalog.locale.english_name}."
        )
        catalog.project, catalog.fuzzy = "carpark-csms", False
    catalog.update(wanted, update_creation_date=False)
    for message in catalog:
        message.flags &= {"fuzzy"}  # Babel takes "5% of" for a format.
    written = io.BytesIO()
    write_po(written, catalog, width=100, ignore_obsolete=True, include_lineno=False)
    path.write_bytes(written.getvalue().rstrip() + b"\n")


def source_faults(uses: Sequence[Use]) -> list[str]:
    faults = [f"{use.file}, line {use.line}: {use.fault}" for use in uses if use.fault]
    first: dict[str, Use] = {}
    for use in uses:
        if use.texts and (other := first.setdefault(use.texts[0], use)).texts != use.texts:
            faults.append(
                f"{use.file}, line {use.line}: {use.texts[0]!r} has another plural, or none,"
                f" in {other.file}"
            )
    return faults


def faults(path: Path, wanted: Catalog) -> list[str]:
    try:
        catalog = catalogue.parse(path)
        found = [f"{path.name}: {fault}" for fault in _differences(catalog, wanted)]
        if not found:
            catalogue.read(path)
    except CatalogueError as error:
        return [str(error)]
    return found


def _differences(catalog: Catalog, wanted: Catalog) -> Iterator[str]:
    for text in catalog.obsolete:
        yield f"{text!r} is obsolete"
    for message in catalog:
        if message.id and message.id not in wanted:
            yield f"{message.id!r} is obsolete"
    for message in wanted:
        if message.id and (fault := _difference(catalog.get(message.id), message)):
            yield f"{message.id!r} {fault}"


def _difference(message: Message | None, wanted: Message) -> str | None:
    if message is None or forms(message.id) != forms(wanted.id):
        return "is missing"
    if not all(text.strip() for text in forms(message.string)):
        return "is not translated"
    if message.fuzzy:
        return "is fuzzy"
    if catalogue.is_for_scripts(wanted) and not catalogue.is_for_scripts(message):
        return "is now used by a script, which its entry does not say"
    return wrong_placeholders(message)
