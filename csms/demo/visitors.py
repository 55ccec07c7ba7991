"""The demo's pages: a way into the console, and a car to take over."""

import asyncio
import secrets
from typing import Any

from fastapi import APIRouter, Depends, HTTPException, Request
from fastapi.responses import HTMLResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from csms.server.wiring import Server
from csms.web.access.guard import page_operator
from csms.web.access.links import login_link
from csms.web.driver import times
from csms.web.driver.door import DriverLooked, ThisPhone
from csms.web.driver.routes import Where, bay_address
from csms.web.driver.status import bay_name
from csms.web.pages import render
from simulators.carpark import CarPark
from simulators.fastclock import FastLoop
from simulators.scenario import Stay
from simulators.takeover import Pace, Takeover

_WALK_SECONDS = 60
"""A car drives off this long after its stated departure, so that its promise falls due first."""


class Visitors:
    def __init__(self, server: Server, park: CarPark) -> None:
        loop = asyncio.get_running_loop()
        assert isinstance(loop, FastLoop)
        self._server = server
        self._site = server.context.site
        self._park = park
        self._pace = Pace(loop)
        self._over = self._visited = False
        Takeover(park, self._departure)

    async def welcome(self) -> str:
        """Add the pages. Returns an address that logs its visitor in."""
        app, router = self._server.app, APIRouter(prefix="/demo", include_in_schema=False)
        router.add_api_route("", self._page)
        router.add_api_route("/cars", self._cars)
        router.add_api_route("/cars", self._take, methods=["POST"])
        app.include_router(router, dependencies=[Depends(page_operator)])
        app.add_middleware(self._noticing_visits)
        app.state.demo = True
        self._site.events.subscribe(DriverLooked, lambda event: self._pace.look(event.choosing))
        self._park.afterwards = self._linger
        return f"http://127.0.0.1:{self._server.http_port}{await login_link(self._server.context)}"

    def _noticing_visits(self, app: ASGIApp) -> ASGIApp:
        async def notice(scope: Scope, receive: Receive, send: Send) -> None:
            self._visited |= scope.get("path") == "/login"
            await app(scope, receive, send)

        return notice

    async def _page(self, request: Request) -> HTMLResponse:
        return render(request, "driver/demo.html")

    async def _cars(self) -> dict[str, Any]:
        site, park = self._site, self._park
        cars = [
            {
                "charger": name,
                "connector": number,
                "bay": bay_name(site, name, number),
                "arrived": times.when(site, stay.arrival),
                "room_kwh": max(0.0, stay.car.demand_kwh - session.net_kwh),
                "taken": stay in park.taken_over,
            }
            for (name, number), stay in reversed(park.parked.items())
            if (session := site.sessions.by_bay.get((name, number)))
        ]
        if cars:
            self._pace.look(choosing=True)
        return {"cars": cars, "over": self._over}

    async def _take(self, phone: ThisPhone, where: Where) -> dict[str, str]:
        """The visitor is handed the car's card, and so need not prove it."""
        bay = where.charger, where.connector
        stay = self._park.parked.get(bay)
        if stay is None or bay not in self._site.sessions.by_bay:
            raise HTTPException(409, "That car has just left. Pick another.")
        self._park.taken_over.add(stay)
        self._pace.look(choosing=True)
        if not self._site.tags.has_pin(stay.tag):  # A simulated card's number is too easy to guess.
            await self._site.tags.set_pin(stay.tag, f"{secrets.randbelow(10**8):08}")
        phone.remember(stay.tag)
        return {"address": f"{bay_address(*bay)}#plan"}

    def _departure(self, stay: Stay) -> float | None:
        session = self._site.sessions.by_bay.get((stay.charger, stay.connector))
        if session is None:
            return self._site.clock()
        stated = session.request.departure if session.request else None
        return None if stated is None else stated + _WALK_SECONDS

    async def _linger(self) -> None:
        """If anyone has come, the pages stay up in real time until Ctrl-C."""
        self._over = True
        if not self._visited:
            return
        self._pace.usual = 1
        self._pace.adjust()
        try:
            await asyncio.Event().wait()
        except asyncio.CancelledError:
            if task := asyncio.current_task():
                task.uncancel()
        self._pace.usual = None
        self._pace.adjust()
