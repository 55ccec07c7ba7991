"""What other systems need, as far as it shows on this one."""

import asyncio
import sys
from datetime import UTC
from email.utils import parsedate_to_datetime

from csms.server.process import event_loop_factory
from csms.store.engines import create_engine
from tests.csms.park import fast


def test_on_windows_a_site_with_mqtt_gets_the_loop_that_can_watch_sockets(monkeypatch):
    monkeypatch.setattr(sys, "platform", "win32")
    assert event_loop_factory(mqtt=True) is asyncio.SelectorEventLoop
    assert event_loop_factory(mqtt=False) is None


def test_sqlite_is_told_to_flush_the_disks_own_cache(tmp_path):
    engine = create_engine(f"sqlite:///{tmp_path / 'csms.db'}")
    with engine.connect() as db:
        assert db.exec_driver_sql("PRAGMA fullfsync").scalar() == 1
    engine.dispose()


@fast
async def test_every_http_answer_has_one_date(park):
    await park.open()
    for path in ("/healthz", "/api/v1/site", "/static/base.css", "/nowhere"):
        (date,) = (await park.http.get(path)).headers.get_list("Date")
        assert parsedate_to_datetime(date).tzinfo == UTC
