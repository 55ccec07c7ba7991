"""The short run, and proof that each of its checks can fail."""

from collections import Counter
from dataclasses import replace
from uuid import uuid4

from csms.billing import ledger
from csms.control.profiles.accounts import Account
from csms.site.registry import ChargerRegistry
from csms.site.transactions import Transactions
from csms.store.journal import SqlJournal
from simulators.faults.kinds import DISOBEDIENT, SHARES
from tests.chaos import server
from tests.chaos.run import play
from tests.chaos.sites import MECHANISMS, draw_site


def first_problem(kind, seeds):
    """Play a day at one site after another, with every fault of a charger that obeys."""
    for seed in seeds:
        site = replace(draw_site(seed, 1), faults=frozenset(SHARES) - DISOBEDIENT)
        if found := [problem for problem in play(site).problems if problem.startswith(kind)]:
            return found[0]
    return None


def test_faults_and_crashes_cost_no_fuse_no_session_and_no_watt_hour():
    counts, problems = Counter(), []
    for seed in range(len(MECHANISMS) + 2):
        site = draw_site(seed, 2)
        if seed == len(MECHANISMS) + 1:  # Its cars discharge, if its settings are left alone.
            site = replace(site, managed=False)
        outcome = play(site)
        counts.update(outcome.counts)
        problems += [f"seed {seed}: {problem}" for problem in outcome.problems]
    assert problems == []
    met = [*SHARES, "server crashes", "server stops", "server hours away"]
    met += ["kWh given back", "sessions on DC"]
    met += [f"sessions over {version}" for version in ("1.6", "2.0.1", "2.1")]
    met += ["changes that needed a cut", "changes: undo", "changes: replace charger"]
    met += [f"changes: {verb} circuit" for verb in ("add", "move", "remove")]
    met += [f"changes: {verb} charger" for verb in ("move", "cap")]
    assert [name for name in met if not counts[name]] == []
    assert counts["overloads among all chargers"] > 0, "no disobedient charger was told apart"
    assert counts["kWh"] > counts["kWh wanted"] / 4, "a site that charges nobody proves nothing"


def test_a_guard_that_admits_everything_is_caught(monkeypatch):
    monkeypatch.setattr(Account, "admits", lambda *_: True)
    assert first_problem("overload", range(20))


def test_a_server_that_stores_new_limits_and_goes_by_the_old_is_caught(monkeypatch):
    monkeypatch.setattr(ChargerRegistry, "reconfigure", lambda *_: None)
    assert first_problem("overload", range(20))


def test_a_start_that_is_booked_each_time_it_is_sent_is_caught(monkeypatch):
    start = Transactions.start

    async def as_if_new(self, charger, event):
        return await start(self, charger, replace(event, key=str(uuid4())))

    monkeypatch.setattr(Transactions, "start", as_if_new)
    assert first_problem("doubled session", range(20))


def test_a_server_that_confirms_what_it_has_not_stored_is_caught(monkeypatch):
    async def not_yet(self):
        pass

    monkeypatch.setattr(SqlJournal, "durable", not_yet)
    monkeypatch.setattr("csms.store.journal.LAZY_SECONDS", 3600)
    monkeypatch.setattr(server, "ENDINGS", ("crash",))
    assert first_problem("lost session", range(20))


def test_a_bill_that_misses_the_last_reading_is_caught(monkeypatch):
    stop = Transactions.stop
    monkeypatch.setattr(
        Transactions,
        "stop",
        lambda self, charger, end: stop(self, charger, replace(end, final=None)),
    )
    assert first_problem("wrong energy", range(20))


def test_a_ledger_that_misses_its_entries_is_caught(monkeypatch):
    monkeypatch.setattr(ledger, "amounts_due", lambda *_, **__: [])
    assert first_problem("wrong ledger", range(20))
