"""Tell a price file's format from its content, and read it."""

import re
from contextlib import suppress

from csms.formats.prices.from_json import read_json
from csms.formats.prices.from_table import read_table
from csms.formats.prices.from_xml import read_xml
from csms.formats.prices.series import MAX_BYTES, NoPrices, PriceError, ReadOptions, Series
from csms.formats.prices.sheet import roles_in
from csms.formats.prices.units import given_unit
from csms.formats.timestamps import ORDERS
from mechanisms.text import decode

_DECLARED = re.compile(rb"""<\?xml[^>]{1,80}encoding=["']([\w-]{1,20})["']""")
_DOCUMENT = re.compile(r'<|\{|\[\s*[\[{\]"\d]')


def read_prices(data: bytes, options: ReadOptions | None = None) -> Series:
    """Raises `PriceError`, whose message lacks only the file's name."""
    options = options or ReadOptions()
    check_options(options)
    if len(data) > MAX_BYTES:
        raise PriceError(f"larger than {MAX_BYTES // 2**20} MiB. Export a shorter time")
    try:
        text = decode(data).strip()
    except ValueError as error:
        if declared := _DECLARED.match(data):
            with suppress(LookupError, UnicodeError):
                return read_xml(data.decode(declared[1].decode()), options)
        if data.lstrip()[:1] in (b"<", b"{", b"["):
            raise PriceError(str(error)) from None
        return read_table(data, options)  # A workbook, or a spreadsheet's own code page.
    if not text:
        raise NoPrices("it is empty")
    if _DOCUMENT.match(text):
        return read_xml(text, options) if text[0] == "<" else read_json(text, options)
    return read_table(data, options)


def check_options(options: ReadOptions) -> None:
    given_unit(options)
    roles_in(options)
    if options.stamps not in (None, "start", "end"):
        raise PriceError(f"{options.name('stamps')}: write start or end")
    if options.date_order not in (None, *ORDERS):
        raise PriceError(f"{options.name('date_order')}: write one of {', '.join(ORDERS)}")
