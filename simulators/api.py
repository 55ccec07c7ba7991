"""The server's HTTP API, as simulated drivers and the demo's book-keeper use it."""

from dataclasses import asdict
from typing import Any

import httpx
import orjson

from simulators.chargers.link import iso
from simulators.scenario import Stay
from simulators.transport import OneShotTransport


def http_client(url: str, token: str) -> httpx.AsyncClient:
    return httpx.AsyncClient(
        base_url=url,
        headers={"Authorization": f"Bearer {token}"},
        trust_env=False,
        transport=OneShotTransport(),
    )


class Api:
    """Every method may raise `httpx.HTTPError`."""

    def __init__(self, client: httpx.AsyncClient) -> None:
        self._client = client

    async def state_request(self, stay: Stay, connectors: int = 1) -> bool:
        """Tell the server what a driver wants and lends. False if it has no session."""
        # On a station with several connectors, the newest session may be a neighbour's.
        limit = 1 if connectors == 1 else 50
        page = await self._get("sessions", charger=stay.charger, limit=limit)
        for session in page["items"]:
            if session["state"] == "active" and session["connector"] == stay.connector:
                request: dict[str, Any] = {"departure": iso(stay.departure)}
                kwh = stay.car.demand_kwh if stay.stated_kwh == "true" else stay.stated_kwh
                if kwh is not None:
                    request["energy_kwh"] = round(kwh, 4)
                if stay.values:
                    request["values"] = [asdict(block) for block in stay.values]
                if stay.battery:
                    request["battery"] = asdict(stay.battery)
                path = f"/api/v1/sessions/{session['id']}/request"
                (await self._client.put(path, json=request)).raise_for_status()
                return True
        return False

    async def all_of(self, collection: str, **only: str) -> list[dict[str, Any]]:
        """Every item of `sessions`, `ledger` or `alerts`, page by page."""
        page = await self._get(collection, limit=100, **only)
        items: list[dict[str, Any]] = page["items"]
        while page.get("next") is not None:
            page = await self._get(collection, limit=100, cursor=page["next"], **only)
            items += page["items"]
        return items

    async def _get(self, collection: str, **params: str | int) -> Any:
        response = await self._client.get(f"/api/v1/{collection}", params=params)
        return orjson.loads(response.raise_for_status().content)
