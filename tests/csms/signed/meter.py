"""A meter that signs, and a charger that passes its records on. They share no code with the server."""

import base64
import json

from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

TWO_RATES = {"time_of_use": [{"from": "00:00", "price": 0.1}, {"from": "10:00", "price": 0.4}]}


def reading(mark, value, unit="kWh", register="1-b:1.8.0", **more):
    usual = {"TM": "2026-03-02T10:00:01,000+0100 S", "EF": "", "ST": "G"}
    return usual | {"TX": mark, "RV": value, "RI": register, "RU": unit} | more


def payload(page, *readings, serial="M-1", **more):
    fields = {"FV": "1.0", "GI": "Acme", "PG": f"T{page}", "MS": serial, "IS": True}
    return fields | {"IT": "ISO14443", "ID": "TAG", **more, "RD": list(readings)}


class Meter:
    def __init__(self, secret=1234567, serial="M-1"):
        self._secret = ec.derive_private_key(secret, ec.SECP256R1())
        self.serial, self.page = serial, 0
        self.der = self._secret.public_key().public_bytes(
            serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
        )
        self.key = self.der.hex().upper()

    def sign_text(self, text):
        signature = self._secret.sign(text.encode(), ec.ECDSA(hashes.SHA256()))
        return f'OCMF|{text}|{{"SD":"{signature.hex()}"}}'

    def sign(self, *readings, **more):
        self.page += 1
        return self.sign_text(json.dumps(payload(self.page, *readings, serial=self.serial, **more)))

    def pair(self, begin_kwh, end_kwh, **more):
        return self.sign(reading("B", begin_kwh), **more), self.sign(reading("E", end_kwh), **more)


def b64(text):
    return base64.b64encode(text.encode()).decode()


def values(charger, records, wh=None, key="", wrap=str):
    if charger.version == "1.6":
        samples = [{"value": wrap(record), "format": "SignedData"} for record in records]
    else:
        about = {"signingMethod": "", "encodingMethod": "OCMF", "publicKey": b64(key)}
        what = {"value": wh} if wh is not None else {"value": 0, "measurand": "Frequency"}
        samples = [
            what | {"signedMeterValue": about | {"signedMeterData": b64(record)}}
            for record in records
        ]
    return [{"timestamp": charger.now(), "sampledValue": samples}]


async def send(charger, *records, named=True, **options):
    body = {"meterValue": values(charger, records, **options)}
    if charger.version == "1.6":
        transaction = {"transactionId": charger.transactions[1]} if named else {}
        return await charger.call("MeterValues", {"connectorId": 1, **transaction, **body})
    if named:
        return await charger.event("Updated", 1, 0, **body)
    return await charger.call("MeterValues", {"evseId": 1, **body})


async def stop(charger, wh, *records, **options):
    charger.end_transaction()
    signed = values(charger, records, wh, **options)
    if charger.version != "1.6":
        return await charger.event("Ended", 1, wh, meterValue=signed)
    body = {"transactionId": charger.transactions[1], "meterStop": wh, "timestamp": charger.now()}
    return await charger.call("StopTransaction", body | {"transactionData": signed})


def pinned(*keys, **sections):
    """The settings of a site whose BAY-1 has these keys, with the default mechanism."""
    entry = {"id": "BAY-1", "meter_keys": [{"key": key} for key in keys]}
    return {"chargers": [entry], "site": {"mechanism": "fair"}, "prices": TWO_RATES, **sections}
