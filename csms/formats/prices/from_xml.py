"""An XML document of prices: ENTSO-E's, or any that repeats an element for each price."""

import re
from collections import defaultdict
from typing import Any
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import fromstring

from csms.formats.prices.a44 import AGAIN, read_a44
from csms.formats.prices.from_json import read_document
from csms.formats.prices.series import PriceError, ReadOptions, Series

_DEEPEST = 12


def read_xml(text: str, options: ReadOptions) -> Series:
    if re.match(r"(?i)<(!doctype )?html", text):
        raise PriceError("it is a web page, not prices. Use the page's export, or its API")
    try:
        root: Element = fromstring(text, forbid_dtd=True)
    except DefusedXmlException:
        raise PriceError("XML with a DOCTYPE or entities is not read. Remove them") from None
    except ParseError as error:
        raise PriceError(f"not valid XML ({error}). {AGAIN}") from None
    if root.tag.endswith("_MarketDocument"):
        return read_a44(root, options)
    return read_document(_plain(root, 0), options)


def _plain(element: Element, depth: int) -> Any:
    """As JSON would have it, with a list for an element that repeats."""
    text = (element.text or "").strip()
    if depth > _DEEPEST or not (len(element) or element.attrib):
        return text
    children = defaultdict(list)
    for child in element:
        if not child.tag.endswith("}schema"):
            children[child.tag.rpartition("}")[2]].append(_plain(child, depth + 1))
    fields = {name: found if found[1:] else found[0] for name, found in children.items()}
    return {**element.attrib, **fields, **({"value": text} if text else {})}
