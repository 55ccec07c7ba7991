"""How each version asks about a display and writes to it."""

from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

import orjson

from csms.formats.timestamps import iso
from csms.ocpp import lenient
from csms.ocpp.connection import Declined
from csms.ocpp.display.content import Running
from csms.ocpp.frames import Json
from csms.ocpp.version import Ask
from csms.site.sessions import Session

VENDOR = "org.openchargealliance.costmsg"
_EXTENSION, _DEFAULT = "CustomDisplayCostAndPrice", "DefaultPrice"
_TARIFFS, _FALLBACK = "TariffCostCtrlr", "TariffFallbackMessage"


@dataclass(slots=True, kw_only=True)
class Support:
    """What a charger has said of its display."""

    prices: bool
    costs: bool
    currency: str = ""
    utf8: bool = False
    most_bytes: int = 512
    idle_text: str | None = None
    """What it shows before a card. `None` if that cannot be set."""


class Call(NamedTuple):
    name: str
    action: str
    payload: Json


def is_refusal(result: Json) -> bool:
    """An answer to CostUpdated has no status."""
    entries = lenient.records(result.get("setVariableResult"))
    status = entries[0].get("attributeStatus") if entries else result.get("status", "Accepted")
    return lenient.word(status) not in ("accepted", "rebootrequired")


class Forms16:
    """The Open Charge Alliance's extension for costs."""

    def assumed(self) -> Support:
        return Support(prices=False, costs=False)

    async def read_support(self, ask: Ask) -> Support:
        has = lenient.word((await self._read(ask, _EXTENSION) or {}).get("value")) == "true"
        entry = await self._read(ask, _DEFAULT) if has else None
        if entry is None or lenient.flag(entry.get("readonly")):
            return Support(prices=has, costs=has)
        try:
            held = lenient.record(orjson.loads(lenient.text(entry.get("value"), 2000)))
        except orjson.JSONDecodeError:
            held = {}
        return Support(prices=has, costs=has, idle_text=lenient.text(held.get("priceText"), 500))

    def idle(self, text: str) -> Call:
        value = orjson.dumps({"priceText": text}).decode()
        return Call(_DEFAULT, "ChangeConfiguration", {"key": _DEFAULT, "value": value})

    def price(self, tag: str, text: str) -> Call:
        return _transfer("SetUserPrice", {"idToken": tag, "priceText": text})

    def running(self, session: Session, running: Running, scale: float) -> Call:
        """No idle price is given: the charger would count the minutes otherwise than the bill."""
        register = session.imported
        data: Json = {
            "transactionId": session.id,
            "timestamp": iso(register.at),
            "meterValue": round(float(register.zero_wh + register.total_wh) / scale),
            "cost": float(running.cost),
            "state": "Idle" if running.idle else "Charging",
            "chargingPrice": _per_kwh(running.price),
        }
        if running.next_price:
            at, price = running.next_price
            data["nextPeriod"] = {"atTime": iso(at), "chargingPrice": _per_kwh(price)}
        return _transfer("RunningCost", data)

    def final(self, session: Session, cost: Decimal, text: str) -> Call:
        data = {"transactionId": session.id, "cost": float(cost), "priceText": text}
        return _transfer("FinalCost", data)

    async def _read(self, ask: Ask, key: str) -> Json | None:
        try:
            result = await ask("GetConfiguration", {"key": [key]})
        except Declined:
            return None
        entries = lenient.records(result.get("configurationKey"))
        return next((e for e in entries if lenient.word(e.get("key")) == key.lower()), None)


def _per_kwh(price: Decimal | None) -> Json:
    return {} if price is None else {"kWhPrice": float(round(price, 6))}


def _transfer(name: str, data: Json) -> Call:
    payload = {"vendorId": VENDOR, "messageId": name, "data": orjson.dumps(data).decode()}
    return Call(name, "DataTransfer", payload)


class Forms2:
    """Prices and the final cost go in the answers to the charger's own calls."""

    def assumed(self) -> Support:
        return Support(prices=True, costs=True)

    async def read_support(self, ask: Ask) -> Support:
        """Two variables in a call, since a charger may take only a few."""
        support, says = self.assumed(), {}
        try:
            for name in ("Enabled", "Available"):
                wanted = [_variable(_TARIFFS, name, each) for each in ("Tariff", "Cost")]
                says = await self._read(ask, *wanted)
                if any(status == "unknowncomponent" for status, _ in says.values()):
                    return Support(prices=False, costs=False)
                support.prices &= lenient.word(_value(says, name, "Tariff")) != "false"
                support.costs &= lenient.word(_value(says, name, "Cost")) != "false"
            if support.prices or support.costs:
                wanted = [_variable(_TARIFFS, name) for name in ("Currency", _FALLBACK)]
                says = await self._read(ask, *wanted)
                support.currency = (_value(says, "Currency") or "").strip().upper()
                support.idle_text = _value(says, _FALLBACK)
            if support.prices:
                says = await self._read(
                    ask,
                    _variable("DisplayMessageCtrlr", "SupportedFormats"),
                    _variable("OCPPCommCtrlr", "FieldLength", _CONTENT),
                )
                support.utf8 = "UTF8" in (_value(says, "SupportedFormats") or "").upper()
                most = lenient.integer(_value(says, "FieldLength", _CONTENT)) or 0
                support.most_bytes = most if 0 < most < support.most_bytes else support.most_bytes
        except Declined:
            pass
        return support

    def idle(self, text: str) -> Call:
        data = _variable(_TARIFFS, _FALLBACK) | {"attributeValue": text}
        return Call(_FALLBACK, "SetVariables", {"setVariableData": [data]})

    def running(self, session: Session, running: Running, scale: float) -> Call:
        payload = {"totalCost": float(running.cost), "transactionId": session.transaction}
        return Call("CostUpdated", "CostUpdated", payload)

    async def _read(self, ask: Ask, *wanted: Json) -> "_Said":
        entries = []
        try:
            result = await ask("GetVariables", {"getVariableData": list(wanted)})
            entries += lenient.records(result.get("getVariableResult"))
        except Declined as error:
            if str(error).startswith(("NotImplemented", "NotSupported")):
                raise
            for one in wanted:
                result = await ask("GetVariables", {"getVariableData": [one]})
                entries += lenient.records(result.get("getVariableResult"))
        said: _Said = {}
        for entry in entries:
            variable = lenient.record(entry.get("variable"))
            key = lenient.word(variable.get("name")), lenient.word(variable.get("instance"))
            value = lenient.text(entry.get("attributeValue"), 1000)
            said[key] = lenient.word(entry.get("attributeStatus")), value
        return said


_CONTENT = "MessageContentType.content"
_Said = dict[tuple[str, str], tuple[str, str]]
"""By a variable's name and instance: the status of the answer, and the value."""


def _value(said: _Said, name: str, instance: str = "") -> str | None:
    status, value = said.get((lenient.word(name), lenient.word(instance)), ("", ""))
    return value if status == "accepted" else None


def _variable(component: str, name: str, instance: str = "") -> Json:
    variable = {"name": name} | ({"instance": instance} if instance else {})
    return {"component": {"name": component}, "variable": variable}
