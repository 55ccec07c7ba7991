import re
import sqlite3
from contextlib import closing

import pytest

from tests.csms.park import TOKEN, fast
from tests.csms.web.access.visitor import PASSWORD, Visitor, add_user, logged_in, stored_bytes

PUBLIC = ("/healthz",)


async def operator_routes(park):
    """Read from the app, so that a route added later is covered."""
    paths = (await park.http.get("/api/openapi.json")).json()["paths"]
    routes = [
        (method.upper(), re.sub(r"{[^}]+}", "1", path))
        for path, methods in paths.items()
        for method in methods
        if path not in PUBLIC
    ]
    assert {("GET", "/metrics"), ("DELETE", "/api/v1/users/1")} < set(routes)
    return routes


async def new_token(park, role, name="script"):
    response = await park.http.post("/api/v1/tokens", json={"name": name, "role": role})
    assert response.status_code == 201, response.text
    return response.json()


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@fast
async def test_every_operator_route_refuses_a_missing_wrong_or_revoked_token(park):
    await park.open()
    revoked = await new_token(park, "admin")
    assert (await park.http.get("/metrics", headers=bearer(revoked["token"]))).status_code == 200
    assert (await park.http.delete(f"/api/v1/tokens/{revoked['id']}")).status_code == 204
    wrong = [{}, bearer(TOKEN + "x"), bearer(revoked["token"]), {"Cookie": f"csms_login={TOKEN}"}]
    for method, path in await operator_routes(park):
        for headers in wrong:
            response = await Visitor(park).send(method, path, headers)
            assert response.status_code == 401, (method, path, headers)


@fast
async def test_a_read_only_user_or_token_reads_and_changes_nothing(park):
    await park.open()
    await add_user(park)
    await add_user(park, "rob", "read-only")
    rob, token = await logged_in(park, "rob"), bearer((await new_token(park, "read-only"))["token"])
    for method, path in await operator_routes(park):
        if method != "GET" and path != "/api/v1/me/password":
            assert (await Visitor(park).send(method, path, token)).status_code == 403, path
            assert "read-only" in (await rob.change(method, path)).json()["detail"], path
    assert (await rob.send("GET", "/api/v1/sessions")).status_code == 200
    for private in ("users", "tokens", "audit"):
        assert (await rob.send("GET", f"/api/v1/{private}")).status_code == 403


@fast
async def test_a_cookie_changes_nothing_without_its_own_csrf_token(park):
    await park.open()
    await add_user(park)
    ada, elsewhere = await logged_in(park), await logged_in(park)
    anothers = {"X-CSRF-Token": (await elsewhere.me())["csrf"]}
    for method, path in [*await operator_routes(park), ("POST", "/logout")]:
        for headers in ({}, anothers) if method != "GET" else ():
            response = await ada.send(method, path, headers)
            assert (response.status_code, "CSRF" in response.text) == (403, True), path
    made = await ada.change("POST", "/api/v1/tokens", json={"name": "ci", "role": "admin"})
    assert made.json()["created_by"] == "ada"


@fast
async def test_every_answer_carries_the_security_headers(park):
    await park.open()
    for path in ("/setup", "/healthz", "/api/v1/sessions", "/nowhere", "/static/base.css"):
        headers = (await Visitor(park).send("GET", path)).headers
        policy = headers["Content-Security-Policy"]
        assert "default-src 'self'" in policy
        assert "frame-ancestors 'none'" in policy
        assert "unsafe" not in policy
        assert headers["X-Content-Type-Options"] == "nosniff"
        assert headers["Referrer-Policy"] == "no-referrer"
        assert headers["Cache-Control"] == ("no-cache" if "static" in path else "no-store")


@fast
async def test_static_files_are_revalidated_and_nothing_beside_them_is_served(park):
    await park.open()
    sheet = await park.http.get("/static/base.css")
    assert sheet.headers["Content-Type"].startswith("text/css")
    again = await park.http.get(sheet.url, headers={"If-None-Match": sheet.headers["ETag"]})
    assert again.status_code == 304
    for name in ("%2E%2E/app.py", "%2E%2E%2Ftemplates/base.html", "%00", ""):
        assert (await park.http.get(f"/static/{name}")).status_code == 404


@fast
async def test_the_audit_log_has_who_did_what_and_no_secret_is_stored(park):
    await park.open()
    await add_user(park)
    token = (await new_token(park, "admin"))["token"]
    ada = await logged_in(park, address="192.0.2.7")
    await park.charger()
    setting = {"key": "WifiPassword", "value": "hunter2-hunter2"}
    await ada.change("POST", "/api/v1/chargers/BAY-1/set-config", json=setting)
    await park.http.post("/api/v1/chargers/a%1Bb/approve", headers=bearer(token))
    first = await park.get("audit", limit=2)
    approve, configure = first["items"]
    assert (approve["actor"], approve["status"]) == ("token:script", 404)
    assert approve["action"] == "POST /api/v1/chargers/a\\x1bb/approve"
    assert (configure["actor"], configure["address"]) == ("ada", "192.0.2.7")
    assert configure["detail"] == 'key="WifiPassword"'
    rest = [entry["action"] for entry in await park.items("audit", cursor=first["next"])]
    assert rest == ["POST /login", "POST /api/v1/tokens", "POST /api/v1/users"]
    assert token not in str(await park.items("tokens"))
    await park.close()
    for secret in (PASSWORD, token, setting["value"], *ada.cookies.values()):
        assert secret.encode() not in stored_bytes(park)
    with closing(sqlite3.connect(park.folder / "csms.db")) as db:
        assert db.execute("SELECT password_hash FROM users").fetchone()[0].startswith("$argon2id$")
        with pytest.raises(sqlite3.IntegrityError, match="append-only"):
            db.execute("DELETE FROM audit_log")


@fast
async def test_a_bad_user_or_token_is_refused_with_the_cause(park):
    await park.open()
    ada = await add_user(park)
    await new_token(park, "admin")
    user = {"name": "bob", "role": "admin", "password": PASSWORD}
    for method, path, body, status, cause in [
        ("POST", "users", user | {"name": "ADA"}, 409, "already"),
        ("POST", "users", user | {"name": "token:x"}, 422, "no colon"),
        ("POST", "users", user | {"name": "a\nb"}, 422, "printable"),
        ("POST", "users", user | {"password": "short"}, 422, "10 to 256"),
        ("POST", "users", user | {"role": "root"}, 422, "read-only"),
        ("POST", "tokens", {"name": "script", "role": "admin"}, 409, "already"),
        ("PATCH", f"users/{ada['id']}", {"role": "read-only"}, 409, "only admin"),
        ("DELETE", f"users/{ada['id']}", None, 409, "only admin"),
        ("DELETE", "users/99", None, 404, "no user"),
        ("DELETE", "tokens/99", None, 404, "no token"),
        ("PUT", "me/password", {"current": "", "password": PASSWORD}, 403, "no password"),
    ]:
        response = await park.http.request(method, f"/api/v1/{path}", json=body)
        assert (response.status_code, cause in response.text) == (status, True), response.text


@fast
async def test_a_new_role_or_a_removal_holds_at_once(park):
    await park.open()
    await add_user(park)
    path = f"/api/v1/users/{(await add_user(park, 'bob'))['id']}"
    bob = await logged_in(park, "bob")
    await park.http.patch(path, json={"role": "read-only"})
    assert (await bob.me())["role"] == "read-only"
    await park.http.delete(path)
    await add_user(park, "bob")
    assert await bob.me() is None
