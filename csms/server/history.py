"""Make and start the history service."""

from csms.server.parts import Parts, keep_running
from csms.services.history import HistoryService
from csms.services.history.changes import Changes
from csms.services.history.charger_watch import ChargerWatch
from csms.services.history.load_watch import LoadWatch
from csms.services.history.recorder import Recorder
from csms.services.history.stay_watch import StayWatch
from csms.services.history.what_if import WhatIfService


async def start_history(parts: Parts) -> HistoryService:
    site, instances = parts.site, parts.controller.instances
    charger_watch = ChargerWatch(site.chargers, site.clock())
    changes = Changes(site.chargers, site.sessions, site.events)
    recorder = Recorder(
        config=site.config,
        changes=changes,
        load=LoadWatch(
            config=site.config,
            chargers=site.chargers,
            installed=site.installed,
            sessions=site.sessions,
            headroom=site.headroom,
            changes=changes,
            events=site.events,
            clock=site.clock,
        ),
        chargers=charger_watch,
        stays=StayWatch(
            chargers=site.chargers,
            sessions=site.sessions,
            headroom=site.headroom,
            changes=changes,
            could_draw=parts.controller.guard.could_draw,
        ),
        database=parts.database,
        clock=site.clock,
    )
    what_if = WhatIfService(
        parts.notes,
        config=site.config,
        mechanism=lambda: (instances.current.name, instances.current.options),
        chargers=site.chargers,
        records=parts.records,
        journal=site.journal,
        clock=site.clock,
    )
    parts.stack.push_async_callback(what_if.cancel)
    parts.stack.push_async_callback(recorder.close)
    keep_running(parts.stack, recorder.run())
    return HistoryService(
        config=site.config,
        chargers=site.chargers,
        tags=site.tags,
        recorder=recorder,
        charger_watch=charger_watch,
        what_if=what_if,
        records=parts.records,
        clock=site.clock,
    )
