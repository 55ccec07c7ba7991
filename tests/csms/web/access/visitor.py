"""Someone with a browser's cookies, and no token."""

import re

import httpx

PASSWORD = "correct horse battery"


class Visitor:
    def __init__(self, park, address=None):
        self.park = park
        self.cookies = httpx.Cookies()
        self.headers = {"X-Forwarded-For": address} if address else {}  # As a local proxy says it.

    async def send(self, method, path, headers=None, **more):
        url = self.park.http.base_url.join(path)
        headers = self.headers | (headers or {})
        request = httpx.Request(method, url, headers=headers, cookies=self.cookies, **more)
        response = await self.park.http.send(request)
        self.cookies.extract_cookies(response)
        self.park.http.cookies.clear()
        return response

    async def log_in(self, name="ada", password=PASSWORD, **more):
        form = await self.send("GET", "/login")
        csrf = re.search(r'name="csrf" value="([^"]+)"', form.text)[1]
        data = {"name": name, "password": password, "csrf": csrf, **more}
        return await self.send("POST", "/login", data=data)

    async def me(self):
        response = await self.send("GET", "/api/v1/me")
        return response.json() if response.status_code == 200 else None

    async def change(self, method, path, **more):
        headers = {"X-CSRF-Token": (await self.me())["csrf"]}
        return await self.send(method, path, headers, **more)


async def add_user(park, name="ada", role="admin"):
    body = {"name": name, "role": role, "password": PASSWORD}
    response = await park.http.post("/api/v1/users", json=body)
    assert response.status_code == 201, response.text
    return response.json()


async def logged_in(park, name="ada", **options):
    visitor = Visitor(park, **options)
    assert (await visitor.log_in(name)).status_code == 303
    return visitor


def stored_bytes(park):
    return b"".join(path.read_bytes() for path in park.folder.glob("csms.db*"))
