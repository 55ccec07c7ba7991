"""Keys, wrappings, what records show, and the driver's file, without a server."""

import base64
import json
import subprocess
import sys
from decimal import Decimal
from html import escape
from xml.etree import ElementTree

import pytest
from cryptography.hazmat.primitives.asymmetric.utils import decode_dss_signature
from hypothesis import given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from csms.config import ChargerConfig
from csms.config.meter_keys import normal_key
from csms.formats.ocmf.transparency import transparency_file
from csms.formats.ocmf.wrapping import unwrap
from csms.site.registers import Register
from csms.site.signed.evidence import Evidence, PinnedKey, SignedRecord
from csms.site.signed.examination import examine
from tests.csms.park import START
from tests.csms.signed.meter import Meter, b64, payload, reading

METER = Meter()
KEY, DER64 = METER.key, base64.b64encode(METER.der).decode()
RECORD = METER.sign(reading("B", 1.5), reading("E", 4.25), TT="0,30 € | <a> & b")


def found_in(records, keys=None, sent_key="", **more):
    stored = [
        SignedRecord(
            at=0,
            session=1,
            data=r if isinstance(r, bytes) else r.encode(),
            digest="",
            payload_digest="",
            sent_key=sent_key,
        )
        for r in records
    ]
    return examine(stored, keys or [PinnedKey(key=KEY)], started_at=START, **more)


def objection(records, wh, exported_wh=0, zero_wh=0, **more):
    finding = found_in(records, **more)
    return Evidence(keys=[PinnedKey(key=KEY)], count=len(records), finding=finding).objection(
        Register(at=0, total_wh=Decimal(wh), zero_wh=Decimal(zero_wh)),
        Register(at=0, total_wh=Decimal(exported_wh)),
        stopped=True,
    )


def signed(*records):
    meter = Meter()
    return [meter.sign(*readings) for readings in records]


@pytest.mark.parametrize(
    "written",
    [
        KEY.lower(),
        " ".join(KEY[n : n + 4] for n in range(0, len(KEY), 4)),
        METER.der.hex(":"),
        f"\ufeff{KEY}\r\n",
        KEY[-128:],
        KEY[-130:],
        DER64,
        f"-----BEGIN PUBLIC KEY-----\r\n{DER64[:64]}\r\n{DER64[64:]}\r\n-----END PUBLIC KEY-----\r\n",
        b64(KEY),
        b64(f"oca:base16:asn1:{KEY}"),
    ],
)
def test_a_key_is_the_same_however_it_is_written(written):
    assert normal_key(written) == KEY


@pytest.mark.parametrize("written", ["", "é", "30", KEY[:-2], KEY[:-1] + "0", KEY[-128:-1] + "0"])
def test_a_mistyped_key_is_refused_with_advice(written):
    with pytest.raises(ValidationError, match="meter's label"):
        ChargerConfig(id="BAY-1", meter_keys=[{"key": written}])


@pytest.mark.parametrize(
    ("value", "key"),
    [
        (RECORD, ""),
        (RECORD.encode().hex().upper(), ""),
        (b64(RECORD), ""),
        ({"signedMeterData": b64(RECORD), "publicKey": "K"}, "K"),
        (json.dumps({"signedMeterData": b64(RECORD), "publicKey": "K"}), "K"),
        (json.dumps({"signedMeterValue": RECORD}).encode().hex(), ""),
        (
            f"<values><value><signedData>{escape(RECORD)}</signedData>"
            "<publicKey>K</publicKey></value></values>",
            "K",
        ),
    ],
)
def test_a_record_comes_out_of_each_wrapping_byte_for_byte(value, key):
    assert unwrap(value) == [(RECORD.encode(), key)]


@pytest.mark.parametrize("value", ["AP;0;3;ALCV3ABB", "1b1b1b1b", "{" * 5000, "<a", "<a/>"])
def test_what_is_not_ocmf_is_kept_as_it_was_written(value):
    assert unwrap(value) == [(value.encode(), "")]
    assert "not in the OCMF format" in objection([value], 1000)


B, E = reading("B", 10.001), reading("E", 15.001)
MAINS, DEVICE, OUT = "01-00:B0.08.00*FF", "01-00:B3.08.00*FF", "1-0:2.8.0"
LOSS = [
    [reading("B", 10.001, register=MAINS)],
    [reading("E", 15.001, register=MAINS), {"RV": 4.901, "RI": DEVICE}],
]
V2G = [[B, {"RV": 1.001, "RI": OUT}, E, {"RV": 3.001, "RI": OUT}]]
TARIFFS = [[reading(m, v, register=f"1-0:1.8.{n}") for m, v in pair] for n, pair in (
    (1, [("B", 1.001), ("E", 3.001)]), (2, [("B", 7.001), ("E", 10.001)]))]  # fmt: skip
HONEST = {
    "two records": ([[B], [E]], 5000),
    "one record": ([[B, E]], 5000),
    "the end repeats the begin": ([[B], [B, E]], 5000),
    "inherited fields": ([[B, {"TX": "T", "RV": 12}, {"TX": "R", "RV": 15.001}]], 5000),
    "Wh": ([[reading("B", 10_000, "Wh")], [reading("L", 15_000, "Wh")]], 5000),
    "padded text": ([[reading("B", "  9.038")], [reading("P", "0014.038")]], 5000),
    "coarse meter": ([[reading("B", 10.0)], [reading("E", 15.1)]], 5003),
    "coarse charger": ([[reading("B", 10.099)], [reading("E", 15.001)]], 5000, 0, 10_000),
    "from zero": ([[reading("B", 0, "Wh")], [reading("A", 5000, "Wh")]], 5000, 0, 76_040),
    "at the car": (LOSS, 4901),
    "stated loss": ([[B], [reading("E", 14.901, CL=0.1)]], 4900),
    "a fault of the clock alone": ([[B], [reading("X", 12, EF="t")], [E]], 5000),
    "export": (V2G, 5000, 2000),
    "unsigned export": ([[B, E]], 5000, 2000),
    "a duration too": ([[B], [E, {"RV": 30, "RI": "1-0:0.8.6", "RU": "sec"}]], 5000),
    "a register for each tariff": (TARIFFS, 5000),
    "a clock in error": ([[B | {"EF": "t"}], [E]], 5000),
    "a clock never set": ([[B | {"TM": "1970-01-01T01:01:49,000+0100 U"}, E]], 5000),
    "an aborted start": ([[B]], 0),
    "an aborted start with no record": ([], 0),
}
CONTRADICTED = {
    "signed 5.000 kWh, but the bill is for 5.011": ([[B], [E]], 5011),
    "signed 5.000 kWh, but the bill is for 4.900": ([[B], [E]], 4900),
    "but the bill is for 0.000": ([[B], [E]], 0),
    "signed 5.100 kWh": ([[reading("B", 10.0)], [reading("E", 15.1)]], 5250),
    "signed 4.901 kWh": (LOSS, 4950),
    "signed 4.901 kWh, but the bill is for 5.000": (LOSS, 5000),
    "signed 4.900 kWh": ([[B], [reading("E", 14.901, CL=0.1)]], 5000),
    "signed 8.000 kWh": ([[reading("B", 50)], [reading("E", 58)]], 8900),
    "signed 2.000 kWh given back": (V2G, 5000, 0),
    "signed 5.000 kWh, but the bill is for 3.000": (TARIFFS, 3000),
    "sent no signed readings": ([], 5000),
    "for the end of": ([[B]], 5000),
    "for the begin of": ([[E]], 5000),
    "marked its energy as unusable": ([[B], [E | {"EF": "Et"}]], 5000),
    "reported an error": ([[B, {"TX": "X"}, E]], 5000),
    "its status is M": ([[B], [E | {"ST": "M"}]], 5000),
    "counted a fault": ([[B | {"EI": 3}], [E | {"EI": 4}]], 5000),
    "more than one begin": ([[B], [reading("B", 11)], [E]], 5000),
    "lower than": ([[B], [reading("E", 5.001)]], 5000),
    "signed before the begin": ([[E], [B]], 5000),
    "more than a day before": ([[B | {"TM": "2026-02-20T10:00:00,000+0100 S"}, E]], 5000),
    "no register of energy": ([[B | {"RV": "1e999999"}], [E]], 5000),
}


@pytest.mark.parametrize("kind", HONEST)
def test_an_honest_bill_is_not_held(kind):
    records, *bill = HONEST[kind]
    assert objection(signed(*records), *bill) is None


@pytest.mark.parametrize("reason", CONTRADICTED)
def test_a_bill_that_the_records_do_not_bear_out_gets_its_reason(reason):
    records, *bill = CONTRADICTED[reason]
    assert reason in objection(signed(*records), *bill)


def test_another_meter_is_named_and_its_own_key_does_not_help_it():
    other = Meter(secret=99, serial="M-2")
    pair, both = other.pair(10, 15), [PinnedKey(key=KEY), PinnedKey(key=other.key)]
    assert "does not fit the pinned key" in objection(pair, 5000)
    assert "meter M-2, not the pinned one" in objection(pair, 5000, sent_key=other.key)
    assert "another connector" in objection(pair, 5000, neighbours=[other.key])
    assert "not the pinned" in objection(pair, 5000, keys=[PinnedKey(key=other.key, serial="M-1")])
    assert objection(pair, 5000, keys=[PinnedKey(key=other.key, serial="m-2")]) is None
    assert objection(pair, 5000, keys=both) is None
    assert "more than one meter" in objection([*signed([B]), pair[1]], 5000, keys=both)


@pytest.mark.parametrize("form", ["{:064x}{:064x}", "30480222{:068x}0222{:068x}"])
def test_a_signature_of_bare_or_padded_numbers_is_read(form):
    start, _, signature = RECORD.rpartition("|")
    r, s = decode_dss_signature(bytes.fromhex(json.loads(signature)["SD"]))
    odd = f'{start}|{{"SD":"{form.format(r, s)}"}}'
    assert objection([odd], 2750) is None
    assert ["not written as" in remark for remark in found_in([odd]).remarks] == [True]
    assert found_in([RECORD]).remarks == ()


@pytest.mark.parametrize(
    ("begin", "level", "remark"),
    [
        (B, "MISMATCH", "could not confirm the card (MISMATCH)"),
        (B | {"TM": "2026-03-02T10:20:00,000+0100 U"}, "NONE", "the end is before the begin"),
        (B | {"TM": "2026-03-02T10:00:00,000+0100 R"}, "VERIFIED", "kept relative time"),
    ],
)
def test_what_the_drivers_software_would_refuse_is_remarked_on(begin, level, remark):
    record = Meter().sign(begin, E, IL=level)
    [said] = found_in([record]).remarks
    assert remark in said and "may refuse" in said
    assert objection([record], 5000) is None


@settings(max_examples=200)
@given(st.integers(0, RECORD.rindex("|")), st.binary(max_size=3))
def test_damage_before_the_signature_holds_the_bill_and_raises_nothing(place, junk):
    data = RECORD.encode()
    damaged = data[:place] + junk + data[place + 1 :]
    assert (objection([damaged], 2750) is None) == (damaged.strip() == data)


def test_the_file_gives_a_parser_the_signed_bytes_and_pairs_only_a_begin_and_an_end():
    text = json.dumps(payload(1, B, TT="ü <b> & ]]> |"), indent=1, ensure_ascii=False)
    records = [METER.sign_text(text.replace("\n", "\r\n")), *signed([reading("T", 12)], [E])]
    binary = b"OCMF|\x01\xff"
    file = transparency_file(7, [*((r.encode(), KEY) for r in records), (binary, None)])
    *found, last = ElementTree.fromstring(file)
    assert [value.findtext("signedData") for value in found] == records
    assert [value.attrib for value in found] == [
        {"transactionId": "7", "context": "Transaction.Begin"},
        {},
        {"transactionId": "7", "context": "Transaction.End"},
    ]
    assert [value.findtext("publicKey") for value in (*found, last)] == [KEY, KEY, KEY, None]
    assert base64.b64decode(last.findtext("signedData")) == binary


def test_a_server_loads_no_signature_library_until_a_meter_signs():
    code = "import sys, csms.server.wiring; print({'ecdsa', 'cryptography'} & set(sys.modules))"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert run.stdout.strip() == "set()"
