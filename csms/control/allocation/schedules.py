"""Turn planned power into schedules that fit the wiring now, and for ever if no other follows."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace

from csms.control.allocation.allotment import Allotment
from csms.control.allocation.demand import Demand, fits, take
from csms.control.allocation.steadiness import IDLE_AMPS, IDLE_SHARE, Share, Steadiness
from csms.control.profiles.accounts import CLOCK_ERROR_SECONDS
from csms.site.draw import FULL_MODULE_AMPS
from csms.site.profiles import Schedule
from mechanisms.fit import CROWD, Claim, Turns

_MOST_RAISES = 8
_STINT_SLOTS = 3.0
_RENEW_SECONDS = 300
"""The fallback is put off this long before it is due."""


class ScheduleBuilder:
    """Every schedule steps to a fallback share at one common deadline, which is put off in time.

    So if the server goes away, paused cars start and fast cars slow down, and all get some charge.
    Those that slow down do so before those that speed up, by more than a clock may be wrong.
    """

    def __init__(self, fallback_after: Callable[[], float]) -> None:
        self._fallback_after = fallback_after
        self._deadline = 0.0
        self.turns = Turns(stint=_STINT_SLOTS)
        self._steadiness = Steadiness()
        self.allotment = Allotment()
        """That of the last schedules."""

    @property
    def _lease(self) -> float:
        return self._fallback_after()

    @property
    def renewal_at(self) -> float:
        return self._deadline - min(self._lease / 2, _RENEW_SECONDS)

    @property
    def due_at(self) -> float:
        """When the schedules must be made again, even if nothing changes."""
        return min(self.renewal_at, self._steadiness.due_at)

    def schedules(
        self,
        demands: Sequence[Demand],
        room: Mapping[str, int],
        lasting_room: Mapping[str, int],
        even_amps: Mapping[str, int],
        now: float,
    ) -> dict[int, Schedule]:
        """A schedule for each session. `even_amps` is each limit shared among all its connectors."""
        if not self.renewal_at > now >= self._deadline - self._lease - 1:
            self._deadline = int(now + self._lease)
        self._steadiness.follow(now, [demand.session for demand in demands])
        # A schedule with no step in it lasts for ever, so it must fit the lasting room too.
        tighter = {
            f"{name} for ever": most for name, most in lasting_room.items() if most < room[name]
        }

        def fit(demands: Sequence[Demand]) -> dict[int, int]:
            return self._amps(
                [_also_on(d, tighter) if tighter and d.one_period else d for d in demands],
                {**room, **tighter},
            )

        if any(demand.seen for demand in demands):
            demands = _with_raises_that_fit(demands, fit)
        amps = fit(demands)

        left = defaultdict(int, lasting_room)
        result = {}
        for demand in sorted(
            demands, key=lambda d: (not d.one_period, d.standby or not d.claim.max_amps, d.session)
        ):
            granted = amps[demand.session]
            fallback = granted if demand.one_period else _fallback(demand, granted, left, even_amps)
            take(demand, fallback, left)
            if fallback == granted:
                result[demand.session] = Schedule(granted)
            else:
                until = self._rise_at(demand, granted) if fallback > granted else self._deadline
                result[demand.session] = Schedule(granted, until, fallback)
        self.allotment = Allotment(
            demands={demand.session: demand for demand in demands},
            schedules=dict(result),
            room=room,
            lasting_room=lasting_room,
            deadline=self._deadline,
        )
        return result

    def _rise_at(self, demand: Demand, granted: int) -> float:
        """A later rise is as safe, and is put off half as often."""
        soonest, last = self._deadline + 2 * CLOCK_ERROR_SECONDS, demand.last
        if granted or not demand.planned_to_wait:
            return soonest
        latest = int(soonest + self._lease)
        if last and not last.amps and last.until and soonest <= last.until <= latest:
            return last.until
        return latest

    def _amps(self, demands: Sequence[Demand], room: Mapping[str, int]) -> dict[int, int]:
        """Fit the plan, then leave alone each limit that is as good as its new value."""
        extra = self._fitted(demands, room)
        amps, left = {}, defaultdict(int, room)
        idle_amps = max(IDLE_AMPS, IDLE_SHARE * sum(extra.values()))
        crowded = sum(map(bool, extra.values())) >= CROWD
        for demand in demands:
            on = demand.claim.amps > 0 or demand.claim.priority
            granted = extra[demand.claim.key] + (demand.floor_amps if on else 0)
            last = demand.last.amps if demand.last else 0
            small = not crowded and 0 < granted - last <= min(demand.rise_band, idle_amps)
            if small and last >= (demand.claim.min_amps or 1) and granted < demand.claim.max_amps:
                granted, idle_amps = last, idle_amps - (granted - last)
            amps[demand.session] = granted
            take(demand, granted, left)
        if crowded:
            self._steady(demands, amps, left)
        for demand in demands:
            granted, last = (
                amps[demand.session],
                min(demand.last.amps if demand.last else 0, demand.most_amps),
            )
            spare = demand.at_ev_limit and granted >= demand.claim.max_amps
            slight = not crowded and granted and last <= granted + demand.fall_band
            if last > granted and (spare or slight):
                take(demand, granted, left, sign=-1)
                options = (last, max(granted, demand.claim.min_amps), granted)
                amps[demand.session] = next(
                    a for a in options if a == granted or fits(demand, a, left)
                )
                take(demand, amps[demand.session], left)
        _pass_on_held_back(demands, amps, left)
        for demand in sorted(demands, key=lambda d: not (d.last and d.last.amps)):
            least = demand.claim.min_amps
            # It is not begun in a gap so small that it would soon be taken back.
            needs = least if demand.last and demand.last.amps else 2 * least
            if demand.standby and not amps[demand.session] and fits(demand, needs, left):
                amps[demand.session] = least
                take(demand, least, left)
        for demand in (d for d in demands if d.standby and d.trial_amps):
            granted = amps[demand.session]
            take(demand, granted, left, sign=-1)
            fitting = (a for a in reversed(demand.trial_amps) if fits(demand, a, left))
            amps[demand.session] = max(granted, next(fitting, 0))
            take(demand, amps[demand.session], left)
        return amps

    def _fitted(self, demands: Sequence[Demand], room: Mapping[str, int]) -> dict[Hashable, int]:
        """Among a few cars, none is paused for the amp with which a firm one is tried."""
        claims = [_above_floor(demand) for demand in demands]
        planned = [claim.key for claim in claims if claim.amps > 0]
        tried = {d.claim.key for d in demands if d.one_amp_more and d.claim.firm}
        amps = self.turns.fit(claims, room)
        if not tried or len(planned) >= CROWD or all(amps[key] for key in planned):
            return amps
        untried = [replace(c, amps=c.amps - 1) if c.key in tried else c for c in claims]
        amps = self.turns.fit(untried, room)
        return amps if all(amps[key] for key in planned) else self.turns.fit(claims, room)

    def _steady(
        self, demands: Sequence[Demand], amps: dict[int, int], left: dict[str, int]
    ) -> None:
        free = [d for d in demands if d.fall_band and amps[d.session] >= max(1, d.claim.min_amps)]
        shares = [
            Share(
                session=d.session,
                planned=amps[d.session],
                last=d.last.amps if d.last else 0,
                least=max(1, d.claim.min_amps, d.floor_amps) if d.may_lag else amps[d.session],
                most=d.claim.max_amps,
                loads=d.claim.loads,
                watts_per_amp=d.watts_per_amp,
            )
            for d in free
        ]
        steady = self._steadiness.steady(shares, left)
        for demand in free:
            take(demand, amps[demand.session], left, sign=-1)
            amps[demand.session] = steady[demand.session]
            take(demand, amps[demand.session], left)


def _with_raises_that_fit(
    demands: Sequence[Demand], fit: Callable[[Sequence[Demand]], dict[int, int]]
) -> list[Demand]:
    """Other cars slow down until a raised car's phases are measured again, but none is paused."""
    chosen = {demand.session: on_seen_phases(demand) for demand in demands}
    floors = {
        session: amps if chosen[session].claim.firm else min(1, amps)
        for session, amps in fit(list(chosen.values())).items()
    }
    rising = [(demand, demand.seen[1]) for demand in demands if demand.seen]
    rising.sort(key=lambda pair: -(pair[0].last.amps if pair[0].last else 0))
    for demand, seen_amps in rising[:_MOST_RAISES]:
        claim = demand.claim
        enough = min(int(claim.amps), claim.max_amps, FULL_MODULE_AMPS)
        options = [(demand, max(enough, seen_amps + 1))]
        options += [
            (replace(demand, claim=replace(claim, amps=amps, firm=True), rise_band=0), amps)
            for amps in (enough, seen_amps + 2)
            if seen_amps < amps <= enough
        ]
        for option, least in options:
            amps = fit(list((chosen | {demand.session: option}).values()))
            if all(amps[key] >= floor for key, floor in (floors | {demand.session: least}).items()):
                chosen[demand.session], floors[demand.session] = option, least
                break
    return list(chosen.values())


def on_seen_phases(demand: Demand) -> Demand:
    """Without the raise for which it would need all phases."""
    if demand.seen is None:
        return demand
    (loads, most), claim = demand.seen, demand.claim
    return replace(
        demand,
        claim=replace(
            claim, loads=loads, amps=min(claim.amps, most), max_amps=min(claim.max_amps, most)
        ),
        most_amps=min(demand.most_amps, most),
        trial_amps=range(0),
        seen=None,
    )


def _pass_on_held_back(
    demands: Sequence[Demand], amps: dict[int, int], left: dict[str, int]
) -> None:
    """To the cars that are charging, in as few new limits as will do."""
    unused = int(sum(demand.held_back for demand in demands))
    for demand in demands if unused else ():
        before = granted = amps[demand.session]
        take(demand, before, left, sign=-1)
        most = (
            min(demand.claim.max_amps, before + unused) if before and not demand.at_ev_limit else 0
        )
        while granted < most and fits(demand, granted + 1, left):
            granted += 1
        take(demand, granted, left)
        amps[demand.session], unused = granted, unused - (granted - before)


def _also_on(demand: Demand, limits: Mapping[str, int]) -> Demand:
    loads = demand.claim.loads
    more = {
        twin: weight for name, weight in loads.items() if (twin := f"{name} for ever") in limits
    }
    return replace(demand, claim=replace(demand.claim, loads={**loads, **more}))


def _above_floor(demand: Demand) -> Claim:
    claim, floor = demand.claim, demand.floor_amps
    if not floor:
        return claim
    return replace(
        claim, amps=claim.amps - floor, min_amps=1, max_amps=claim.max_amps - floor, priority=None
    )


def _fallback(
    demand: Demand, granted: int, left: Mapping[str, int], even_amps: Mapping[str, int]
) -> int:
    claim, last = demand.claim, demand.last
    if demand.standby and (demand.is_full or not demand.wants_more):
        return granted if fits(demand, granted, left) else 0
    if not demand.wants_more:
        return 0
    share = max(claim.min_amps, min([demand.most_amps, *(even_amps[name] for name in claim.loads)]))
    if last is not None and last.amps == granted and claim.min_amps <= last.last_amps < share:
        share = last.last_amps  # A better fallback alone is not worth a message.
    if claim.max_amps <= granted < share and granted:
        share = granted
    return next((amps for amps in (share, claim.min_amps) if fits(demand, amps, left)), 0)
