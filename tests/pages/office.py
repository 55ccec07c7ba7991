"""An operator at a browser, and the real server with scripted chargers on a thread beside it."""

import asyncio
import threading
import time
from contextlib import contextmanager
from urllib.parse import quote

from csms.server.wiring import configure_logging
from csms.web.access.links import login_link
from tests.csms.park import START, Park

PAGES = (
    "",
    "/chargers",
    "/sessions",
    "/people",
    "/tags",
    "/guests",
    "/money",
    "/invoices",
    "/history",
    "/notices",
    "/qr",
    "/settings",
)


class Office:
    def __init__(self, park, loop, page):
        self.park, self.loop, self.page = park, loop, page
        self.origin = f"http://127.0.0.1:{park.server.http_port}"
        self.complaints = []
        page.on("console", lambda m: m.type in ("error", "warning") and self._complain(m.text))
        page.on("pageerror", lambda error: self._complain(str(error)))
        page.on("dialog", lambda dialog: (self._complain("a script ran"), dialog.dismiss()))
        page.on("request", self._check_host)

    def _complain(self, text):
        self.complaints.append(text)

    def _check_host(self, request):
        if not request.url.startswith((f"{self.origin}/", "data:")):
            self._complain(f"a request went to {request.url}")

    def excuse(self, *texts):
        """Chromium reports each failed request, also one that the test has provoked."""
        self.complaints = [c for c in self.complaints if not any(text in c for text in texts)]

    def run(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self.loop).result(120)

    def api(self, method, path, **options):
        response = self.run(self.park.http.request(method, f"/api/v1{path}", **options))
        assert response.is_success, response.text
        return response.json()

    def log_in(self, name="operator", role="admin"):
        self.page.goto(self.origin + self.run(login_link(self.park.server.context, name, role)))

    def visit(self, path):
        return self.page.goto(f"{self.origin}/console{path}")

    def charger(self, name="BAY-1", vendor="Acme"):
        async def connect():
            charger = self.park.make(name)
            charger.attach(await self.park.dial(f"/ocpp/{quote(name, safe='')}"))
            boot = {"chargePointVendor": vendor, "chargePointModel": "W1"}
            if (await charger.call("BootNotification", boot))["status"] == "Accepted":
                status = {"connectorId": 1, "status": "Available", "errorCode": "NoError"}
                await charger.call("StatusNotification", status)
            return charger

        return self.run(connect())

    def charge(self, charger, tag, wh, start_wh=0):
        """A whole session, of an hour."""
        self.run(charger.start(tag=tag, wh=start_wh))
        self.park.clock.skipped += 3600
        self.run(charger.stop(start_wh + wh))

    def press(self, name, role="button"):
        """In the dialog, if one is open."""
        dialog = self.page.get_by_role("dialog")
        (dialog if dialog.count() else self.page).get_by_role(role, name=name, exact=True).click()

    def fill(self, values):
        for label, value in values.items():
            self.page.get_by_label(label, exact=True).last.fill(value)


class _Clock:
    """Runs at the usual pace from a fixed day, which is not the browser's."""

    def __init__(self):
        self.skipped = START - time.monotonic()

    def __call__(self):
        return time.monotonic() + self.skipped


@contextmanager
def opened(browser, folder, **sections):
    """Fails if the browser complained of anything, or asked another host."""
    configure_logging("warning")
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever)
    thread.start()
    park = Park(_Clock(), folder)

    async def close():
        await park.close()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        for task in others:
            task.cancel()
        await asyncio.gather(*others, return_exceptions=True)

    try:
        asyncio.run_coroutine_threadsafe(park.open(**sections), loop).result(120)
        with browser.new_context(timezone_id="Pacific/Honolulu") as context:
            office = Office(park, loop, context.new_page())
            yield office
            assert office.complaints == []
    finally:
        asyncio.run_coroutine_threadsafe(close(), loop).result(120)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
