"""What the hardware did, against what the server wrote down."""

from collections import defaultdict
from dataclasses import dataclass
from decimal import Decimal
from unittest.mock import ANY

from simulators.chargers.link import iso
from simulators.faults.kinds import DISOBEDIENT


@dataclass
class Transaction:
    charger: str
    connector: int
    tag: str
    start_wh: int
    start_export_wh: int
    energy_wh: int | None = None
    export_wh: int | None = None


def watch_transactions(chargers):
    """A list that grows by each closing of a contactor, read off the meter and not the wire."""
    transactions = []

    def watch(charger):
        station, running = charger.station, {}
        switch_on, switch_off = station.switch_on, station.switch_off

        def on(number, now):
            switch_on(number, now)
            tag, meter = charger.visits[number].tag, station.read(number, now)
            registers = meter.register_wh, meter.export_register_wh
            running[number] = Transaction(charger.spec.id, number, tag, *registers)
            transactions.append(running[number])

        def off(number, now):
            switch_off(number, now)
            if ended := running.pop(number, None):
                meter = station.read(number, now)
                ended.energy_wh = meter.register_wh - ended.start_wh
                ended.export_wh = meter.export_register_wh - ended.start_export_wh

        station.switch_on, station.switch_off = on, off

    for charger in chargers:
        watch(charger)
    return transactions


def overloads(meter):
    for load in meter.overloads:
        amps = ", ".join(f"{amps:.1f}" for amps in load.amps)
        yield f"overload: {load.kw:.1f} kW, {amps} A on {load.circuit} at {iso(load.time)}"


def wrong_sessions(transactions, sessions):
    """Each transaction must be one ended session, in the same order, with the same energy.

    The energy of a held bill is only a guess, which the operator is told.
    """
    real, booked = defaultdict(list), defaultdict(list)
    for t in transactions:
        real[t.charger, t.connector, t.tag].append((t.energy_wh, t.export_wh))
    for session in sorted(sessions, key=lambda session: session["id"]):
        booked[session["charger"], session["connector"], session["tag"]].append(
            ANY if session["held"] else (session["energy_wh"], session["exported_wh"])
        )
        if session["state"] != "ended":
            yield f"open session: {session['id']} on {session['charger']}"
    for stay in sorted(real.keys() | booked.keys(), key=str):
        if len(real[stay]) != len(booked[stay]):
            kind = "lost" if len(real[stay]) > len(booked[stay]) else "doubled"
            yield f"{kind} session: {stay} had {real[stay]} Wh, and is booked as {booked[stay]}"
        elif real[stay] != booked[stay]:
            yield f"wrong energy: {stay} took {real[stay]} Wh, and is billed for {booked[stay]}"


def needless_holds(sessions, dealt):
    """`dealt` has the kinds of fault of each charger. Only some of them spoil readings."""
    for session in sessions:
        if session["held"] and not dealt[session["charger"]] & {"quirks", "clocks", *DISOBEDIENT}:
            yield f"needless hold: session {session['id']}: {session['held']}"


def wrong_total(meter_kwh, sessions):
    """Registers count whole Wh, so each session may be rounded by one."""
    billed_wh = sum(session["energy_wh"] for session in sessions)
    held = any(session["held"] for session in sessions)
    if not held and abs(billed_wh - meter_kwh * 1000) > len(sessions):
        yield f"wrong energy: the site drew {meter_kwh * 1000:.0f} Wh, and billed {billed_wh}"


def wrong_ledger(sessions, ledger, top_value):
    """`top_value` is the most that any driver would pay for a kWh."""
    entries = defaultdict(list)
    for entry in ledger:
        entries[entry["session"]].append(entry)
    for session in sessions:
        if session["held"]:
            if sum(Decimal(str(entry["amount"])) for entry in entries.pop(session["id"], [])):
                yield f"wrong ledger: session {session['id']} is held, and yet booked"
            continue
        own, payment = entries.pop(session["id"], []), Decimal(str(session["payment"]))
        total = sum(Decimal(str(entry["amount"])) for entry in own)
        settlements = sum(entry["kind"] == "settlement" for entry in own)
        if (total, settlements) != (payment, 1):
            yield (
                f"wrong ledger: session {session['id']} owes {payment},"
                f" and has {settlements} settlements and a sum of {total}"
            )
        earned = session["exported_wh"] / 1000 * top_value
        if not -earned <= payment <= session["energy_wh"] / 1000 * top_value + 0.01:
            yield f"wrong payment: {payment} for {session['energy_wh']} Wh in {session['id']}"
    for session in entries:
        yield f"wrong ledger: entries for session {session}, which does not exist"
