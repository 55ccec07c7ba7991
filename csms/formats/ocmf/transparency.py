"""Write the XML file that the transparency software of S.A.F.E. e.V. reads."""

import base64
import re
from collections.abc import Sequence
from html import escape

from csms.formats.ocmf.record import BEGIN, ENDS, is_ocmf, marks_in

_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


def transparency_file(transaction: int, records: Sequence[tuple[bytes, str | None]]) -> bytes:
    """Each record comes with its meter's key, or without if the reader is to enter that.

    The software takes the values of one transaction to be one begin and one end. So only such a
    pair gets its id, and any other record stands alone.
    """
    marks = [marks_in(data) for data, _ in records]
    begins = [n for n, found in enumerate(marks) if BEGIN in found and not found & ENDS]
    ends = [n for n, found in enumerate(marks) if found & ENDS and BEGIN not in found]
    contexts = {begins[0]: "Begin", ends[-1]: "End"} if begins and ends else {}
    lines = ['<?xml version="1.0" encoding="UTF-8"?>', "<values>"]
    for n, (data, key) in enumerate(records):
        context = contexts.get(n)
        place = f' transactionId="{transaction}" context="Transaction.{context}"' if context else ""
        lines.append(f"  <value{place}>")
        if key:
            lines.append(f'    <publicKey encoding="hex">{key}</publicKey>')
        lines += [f"    {_signed_data(data)}", "  </value>"]
    return "\n".join([*lines, "</values>", ""]).encode()


def _signed_data(data: bytes) -> str:
    text = data.strip(b" \t\r\n\0").decode(errors="surrogateescape")
    if _NOT_IN_XML.search(text) or re.search("[\ud800-\udfff]", text):
        return f'<signedData encoding="base64">{base64.b64encode(data).decode()}</signedData>'
    kind = ' format="OCMF" encoding="plain"' if is_ocmf(data) else ""
    # A parser would turn a bare carriage return into a line feed, and so break the signature.
    written = escape(text, quote=False).replace("\r", "&#13;")
    return f"<signedData{kind}>{written}</signedData>"
