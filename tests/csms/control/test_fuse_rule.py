"""A hostile allocator and a hostile network, against what real chargers could draw.

Two things together are the fuse rule. The guard never counts less than the hardware could carry,
at any later moment. And nothing that it admits takes that count above a limit, or further above.

The server hears of a reboot, a wrong clock or disobedience at once, and stores that before any
crash. It cannot allow for what it has not been told.
"""

import math
from collections import Counter

from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from csms.site.changes import ConnectorAvailable
from csms.site.events import Boot
from csms.site.headroom import TemporaryLimit
from tests.csms.control.hardware import RIGHT_CLOCK_ERRORS, WRONG_CLOCK_ERRORS, Car, Hardware
from tests.csms.limits import Limits, profile

MAIN_AMPS, SUB_AMPS, FALLBACK_AMPS, MAIN_W, EXPORT_W = 50, 20, 25, 30_000, 12_000
RATINGS = {f"{c}/L{n}": a for c, a in (("main", MAIN_AMPS), ("sub", SUB_AMPS)) for n in (1, 2, 3)}
CONNECTORS = {"A": 1, "B": 2, "C": 1}

names = st.sampled_from(sorted(CONNECTORS))
bays = st.sampled_from([("A", 1), ("B", 1), ("B", 2), ("C", 1)])
amps = st.sampled_from([16, 6, 0, 10, 32, 63, -10, -32])
fates = st.sampled_from(
    [*["accepted"] * 4, "refused", "request lost", "answer lost", "request late", "answer late"]
)
entries = st.fixed_dictionaries(
    {
        "wiring": st.sampled_from([["L1", "L2", "L3"], ["L2", "L3", "L1"], ["L1"]]),
        "max_amps": st.sampled_from([32, 16]),
        "circuit": st.sampled_from(["main", "sub"]),
        "forgets_offline": st.sampled_from([False, False, True]),
    }
)


def entry_of(name, keys):
    return keys | {"id": name, "phases": len(keys["wiring"]), "connectors": CONNECTORS[name]}


class FuseRule(RuleBasedStateMachine):
    @initialize(keys=st.tuples(entries, entries, entries))
    def commission(self, keys):
        self.real = {n: Hardware(entry_of(n, k)) for n, k in zip(CONNECTORS, keys, strict=True)}
        self.site = Limits(
            site={"limit_amps": MAIN_AMPS, "limit_kw": 30, "export_limit_kw": 12},
            circuits=[{"id": "sub", "limit_amps": SUB_AMPS}],
            meters=[{"id": "house", "fallback_amps": FALLBACK_AMPS, "stale_after": "30d"}],
            chargers=[hardware.entry for hardware in self.real.values()],
        )
        self.site.headroom.measure("house", 0)
        self.main_amps = MAIN_AMPS
        self.late_requests, self.late_answers, self.steps = {}, {}, set()
        for name, hardware in self.real.items():
            self.site.ready(name)
            hardware.take(profile(0, connector=0))
            hardware.clock_errors = RIGHT_CLOCK_ERRORS
            hardware.knows_negative_limits = name != "C"
            self.car_arrives((name, 1), phases=3 if name == "B" else 1, seen_at=10)

    @rule(
        bay=bays,
        purpose=st.sampled_from(["session", "session", "all", "default", "station"]),
        first=amps,
        step=st.none() | st.tuples(st.sampled_from([600, 660, 1200]), amps),
        in_watts=st.booleans(),
        fate=fates,
        clear_fate=fates,
    )
    def send(self, bay, purpose, first, step, in_watts, fate, clear_fate):
        site, (name, number) = self.site, bay
        charger, session = self._online(name), site.sessions.by_bay.get(bay)
        if charger is None or (purpose == "session" and session is None):
            return
        wanted = profile(
            first,
            *((site.now + step[0], step[1]) if step else ()),
            connector=0 if purpose == "all" else number,
            session=session if purpose == "session" else None,
            purpose="default" if purpose == "all" else purpose,
            watts_per_amp=230 * self.real[name].entry["phases"] if in_watts else 0,
        )
        if not site.guard.admits(charger, wanted):
            return
        assert wanted.schedule.last_amps >= 0, "a discharge with no end"
        self._next_call(name)
        self.steps |= {wanted.schedule.until} - {None}
        before, raises = self._counted(), site.guard.raises(charger, wanted)
        sent = site.installed.sending(charger, wanted)
        after = self._counted()
        for key, load in after.items():
            assert load <= max(before[key], self._limit(*key)), key
        assert raises or all(load <= before[key] for key, load in after.items())
        if raises or sent.is_news:
            site.journal.commit()

        arrives = fate in ("accepted", "answer lost", "answer late")
        taken = arrives and self.real[name].take(wanted)
        outcome = "accepted" if taken else "refused"
        if fate == "request late":
            self.late_requests[name] = wanted
        if fate == "answer late":
            self.late_answers[name] = sent, outcome
        elif fate in ("accepted", "refused"):
            site.installed.answered(sent, outcome)
            if taken:
                self._clear_superseded(charger, wanted, clear_fate)
        else:
            site.installed.answered(sent, "unanswered")

    @rule(name=names)
    def late_request_arrives(self, name):
        if wanted := self.late_requests.pop(name, None):
            self.real[name].take(wanted)

    @rule(name=names)
    def late_answer_arrives(self, name):
        if answer := self.late_answers.pop(name, None):
            self.site.installed.answered(*answer)

    @rule(bay=bays, phases=st.sampled_from([1, 2, 3]), seen_at=st.sampled_from([None, 6, 10]))
    def car_arrives(self, bay, phases, seen_at):
        if charger := self._online(bay[0]):
            self.car_leaves(bay)
            session = self.site.start(charger, bay[1], (0, 1, 2)[:phases])
            self.real[bay[0]].cars[bay[1]] = Car(session.id, phases, seen_at or math.inf)
            session.draw.terminals_up_to_amps = seen_at
            self.site.installed.set_stray_current(charger, bay[1], flows=False)
            self.site.chargers.changed(charger)
            self.site.journal.commit()

    @rule(bay=bays)
    def current_with_no_session_starts_or_stops(self, bay):
        charger, runaways = self._online(bay[0]), self.real[bay[0]].runaways
        if charger and bay not in self.site.sessions.by_bay:
            runaways ^= {bay[1]}
            self.site.installed.set_stray_current(charger, bay[1], flows=bay[1] in runaways)
            self.site.journal.commit()

    @rule(name=names)
    def a_negative_limit_is_seen_at_work(self, name):
        if charger := self._online(name):
            exports = self.real[name].knows_negative_limits
            self.site.installed.measured_under_negative_limit(charger, exports=exports)

    @rule(bay=bays)
    def car_leaves(self, bay):
        self.real[bay[0]].unplug(bay[1])
        if charger := self._online(bay[0]):
            if session := self.site.sessions.by_bay.get(bay):
                self.site.end(charger, session)
            self.site.events.publish(ConnectorAvailable(charger, bay[1]))
            self.site.journal.commit()

    @rule(bay=bays)
    def session_is_taken_for_ended_and_goes_on(self, bay):
        charger, session = self._online(bay[0]), self.site.sessions.by_bay.get(bay)
        if charger and session:
            self.site.end(charger, session)
            self.site.reopen(charger, session)

    @rule(name=names, wiped=st.booleans())
    def reboot(self, name, wiped):
        if charger := self._online(name):
            self.late_requests.pop(name, None)
            self.real[name].clock_errors = WRONG_CLOCK_ERRORS
            if wiped:
                self.real[name].profiles.clear()
            self.site.chargers.boot(charger, Boot())
            self.site.journal.commit()

    @rule(name=names)
    def connection_drops_or_returns(self, name):
        if charger := self._online(name):
            self.site.chargers.set_offline(charger)
            self._went_offline(name)
        elif self.real[name].switched_on:
            self.site.connect(name)

    @rule(name=names, right=st.booleans())
    def clock_is_set(self, name, right):
        if charger := self._online(name):
            self.real[name].clock_errors = RIGHT_CLOCK_ERRORS if right else WRONG_CLOCK_ERRORS
            for _ in range(2):
                self.site.now += 15
                self.site.chargers.observe_clock(charger, self.site.now + (0 if right else 7200))
            self.site.journal.commit()

    @rule(name=names)
    def obedience_changes(self, name):
        if charger := self._online(name):
            self.real[name].obeys ^= True
            if self.real[name].obeys:
                self.site.installed.obeyed_limit(charger)
            else:
                self.site.installed.exceeded_limit(charger, 1)
                self.site.journal.commit()

    @rule(seconds=st.sampled_from([30, 570, 700]))
    def time_passes(self, seconds):
        self.site.now += seconds

    @rule(limit=st.sampled_from([10, 30, MAIN_AMPS]))
    def limit_changes(self, limit):
        self.main_amps = limit
        self.site.headroom.set_limit(TemporaryLimit(id="grid", amps=limit, starts=0))
        self.site.journal.commit()

    @rule()
    def server_crashes(self):
        self.site.restart()
        self.site.headroom.measure("house", 0)
        self.late_answers.clear()
        for name, hardware in self.real.items():
            self._went_offline(name)
            if hardware.switched_on:
                self.site.connect(name)

    @rule(name=names, keys=entries)
    def charger_is_rewired_or_added_again(self, name, keys):
        hardware = self.real[name]
        hardware.entry, returns = entry_of(name, keys), not hardware.switched_on
        hardware.switched_on = True
        self._follow_hardware()
        if not self._online(name):
            self._went_offline(name)
        if returns:
            self.site.connect(name)
        self.site.journal.commit()

    @rule(name=names)
    def charger_is_switched_off_and_removed(self, name):
        site, hardware = self.site, self.real[name]
        if charger := site.chargers.get(name):
            self._next_call(name)
            hardware.switched_on, hardware.clock_errors = False, WRONG_CLOCK_ERRORS
            hardware.obeys = True
            hardware.runaways.clear()
            site.chargers.set_offline(charger)
            site.chargers.remove(charger)
            for session in [s for s in site.sessions.by_id.values() if s.charger == name]:
                site.end(charger, session)
            self._follow_hardware()
            site.journal.commit()
            assert name not in {bay[0] for bay in site.guard.imports.counted}

    @invariant()
    def the_guard_counts_all_that_could_flow(self):
        counted = self._counted()
        for sign in (1, -1):
            for moment in self._moments():
                real = Counter()
                for hardware in self.real.values():
                    real.update(hardware.loads(moment, sign))
                for limit, load in real.items():
                    assert load <= counted[sign, limit, moment] + 1e-6, (sign, limit, moment)

    def _moments(self):
        near = {step + offset for step in self.steps for offset in (-61, -60, 0, 59, 60)}
        return {self.site.now, math.inf, *(at for at in near if at > self.site.now)}

    def _counted(self):
        guard = self.site.guard
        return {
            (sign, limit, moment): account.total(limit, moment)
            for sign, account in ((1, guard.imports), (-1, guard.exports))
            for limit in (*RATINGS, "main/W")
            for moment in self._moments()
        }

    def _limit(self, sign, limit, moment):
        if limit == "main/W":
            return MAIN_W if sign > 0 else EXPORT_W
        if sign < 0 or limit.startswith("sub"):
            return RATINGS[limit]
        return min(self.main_amps, FALLBACK_AMPS if moment == math.inf else MAIN_AMPS)

    def _online(self, name):
        return self.site.chargers.get(name) if name in self.site.chargers.online else None

    def _went_offline(self, name):
        if self.real[name].entry["forgets_offline"]:
            self.real[name].profiles.clear()

    def _next_call(self, name):
        """Calls arrive in order, and the server makes one at a time."""
        self.late_request_arrives(name)
        self.late_answers.pop(name, None)

    def _clear_superseded(self, charger, taken, fate):
        for stale in self.site.installed.superseded(charger, taken):
            if self.site.installed.clearing(charger, stale):
                self.site.journal.commit()
                if fate not in ("refused", "request lost"):
                    key = stale.connector, stale.variant.purpose
                    self.real[charger.id].profiles.pop(key, None)
                if fate == "accepted":
                    self.site.installed.cleared(charger, stale)

    def _follow_hardware(self):
        self.site.reconfigure(chargers=[h.entry for h in self.real.values() if h.switched_on])

    # Profiles are what it is about, so they are drawn more often than any other step.
    @rule(bay=bays, first=amps, then=amps, seconds=st.sampled_from([600, 1200]), fate=fates)
    def send_a_plan(self, bay, first, then, seconds, fate):
        self.send(bay, "session", first, (seconds, then), False, fate, "accepted")

    @rule(name=names)
    def send_the_default(self, name):
        self.send((name, 1), "all", 0, None, False, "accepted", "accepted")


TestFuseRule = FuseRule.TestCase
TestFuseRule.settings = settings(max_examples=150, stateful_step_count=40)
