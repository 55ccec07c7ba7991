import asyncio
import base64
import ssl

import httpx
import pytest
import trustme
from websockets.asyncio.client import connect
from websockets.exceptions import InvalidMessage, InvalidStatus

from csms.ocpp.gate import MAX_WAITING, PENALTY_SECONDS, WRONG_PASSWORDS
from csms.ocpp.passwords import MAX_OFFERED
from csms.server.ports import StartError
from tests.csms.park import both_versions, fast
from tests.csms.scripted import SILENCE, CallError
from tests.csms.web.access.visitor import PASSWORD, add_user, stored_bytes

OLD = "the-first-password"
LISTED = [{"id": "BAY-1", "password": OLD}]


@pytest.fixture(scope="module")
def ca():
    return trustme.CA()


def tls_settings(ca, folder, key_type=trustme.KeyType.ECDSA):
    server = ca.issue_cert("127.0.0.1", key_type=key_type)
    files = {
        "tls_cert": server.cert_chain_pems[0],
        "tls_key": server.private_key_pem,
        "tls_client_ca": ca.cert_pem,
    }
    for name, blob in files.items():
        blob.write_to_path(folder / f"{name}.pem")
    return {name: str(folder / f"{name}.pem") for name in files} | {"tls_port": 0}


def client(ca, name=None, issuer=None):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    ca.configure_trust(context)
    if name:
        (issuer or ca).issue_cert("charger.test", common_name=name).configure_cert(context)
    return context


def basic(name, password):
    secret = password if isinstance(password, bytes) else password.encode()
    return {"Authorization": f"Basic {base64.b64encode(name.encode() + b':' + secret).decode()}"}


async def knock(park, name="BAY-1", password=None, tls=None):
    """The handshake's HTTP status, or `None` if TLS failed."""
    scheme, port = ("wss", park.server.tls_port) if tls else ("ws", park.server.ocpp_port)
    try:
        async with connect(
            f"{scheme}://127.0.0.1:{port}/{name}",
            subprotocols=["ocpp1.6"],
            additional_headers=basic(name, password) if password else None,
            ssl=tls,
            proxy=None,
        ):
            pass
    except InvalidStatus as refusal:
        return refusal.response.status_code
    except (InvalidMessage, OSError):
        return None
    await park.settle()
    return 101


@fast
async def test_profile_1_admits_only_the_chargers_own_password(park):
    chargers = [*LISTED, {"id": "BAY-2", "password": "another"}]
    await park.open(chargers=chargers, access={"min_security_profile": 1})
    assert [await knock(park, password=p) for p in (None, "another", OLD)] == [401, 401, 101]
    assert await knock(park, "UNLISTED") == await knock(park, "UNLISTED", OLD) == 401
    assert [charger["id"] for charger in await park.items("chargers")] == ["BAY-1"]


@fast
async def test_profile_2_needs_both_tls_and_the_password(park, ca):
    chargers = [LISTED[0] | {"security_profile": 2}]
    await park.open(chargers=chargers, server=tls_settings(ca, park.folder))
    assert await knock(park, password=OLD) == 403
    assert await knock(park, tls=client(ca)) == 401
    assert await knock(park, password="wrong", tls=client(ca, "BAY-2")) == 401
    assert await knock(park, password=OLD, tls=client(ca)) == 101
    assert await knock(park, "OLD-CHARGER") == 101


@fast
async def test_profile_3_needs_the_sites_certificate_for_that_very_charger(park, ca):
    server = tls_settings(ca, park.folder)
    await park.open(chargers=LISTED, server=server, access={"min_security_profile": 3})
    assert await knock(park, password=OLD) == 403
    assert await knock(park, password=OLD, tls=client(ca)) == 403
    assert await knock(park, password=OLD, tls=client(ca, "BAY-2")) == 403
    assert await knock(park, tls=client(ca, "BAY-10")) == 403
    assert await knock(park, tls=client(ca, "BAY-1", issuer=trustme.CA())) is None
    assert await park.items("chargers") == []
    charger, url = park.make(), f"wss://127.0.0.1:{park.server.tls_port}/BAY-1"
    tls = client(ca, "BAY-1")
    charger.attach(await connect(url, subprotocols=["ocpp1.6"], ssl=tls, proxy=None))
    assert (await charger.boot())["status"] == "Accepted"
    assert (await rotate(park)).status_code == 409


@fast
async def test_a_connection_without_proof_cannot_displace_one_with(park, ca):
    await park.open(chargers=LISTED, server=tls_settings(ca, park.folder))
    by_password = await park.connect(park.make(), additional_headers=basic("BAY-1", OLD))
    assert await knock(park) == await knock(park, "bay-1", "wrong") == 401
    by_certificate, url = park.make("OPEN"), f"wss://127.0.0.1:{park.server.tls_port}/OPEN"
    by_certificate.attach(await connect(url, ssl=client(ca, "OPEN"), proxy=None))
    await by_certificate.boot()
    assert await knock(park, "open") == await knock(park, "OPEN", "made-up") == 409
    for charger in (by_password, by_certificate):
        assert "currentTime" in await charger.call("Heartbeat", {})
    assert await knock(park, "OPEN", tls=client(ca, "OPEN")) == 101


@both_versions
@fast
async def test_a_pending_charger_starts_nothing_and_gets_no_password(park, version):
    await park.open(access={"unknown_chargers": "pending"})
    charger = await park.charger(version=version)
    with pytest.raises(CallError, match="SecurityError"):
        await charger.start()
    remote = await park.http.post("/api/v1/chargers/BAY-1/start", json={"tag": "TAG"})
    assert remote.status_code == (await rotate(park)).status_code == 403
    assert await park.items("sessions") == []


@fast
async def test_wrong_passwords_are_slowed_down_and_the_right_one_still_passes(park):
    await park.open(chargers=LISTED)
    for _ in range(WRONG_PASSWORDS):
        assert await knock(park, password="guess") == 401
    began = park.clock()
    flood = await asyncio.gather(*(knock(park, password="guess") for _ in range(10)))
    assert sorted(flood) == [401] * MAX_WAITING + [429] * (10 - MAX_WAITING)
    assert park.clock() - began >= PENALTY_SECONDS
    assert await knock(park, password=OLD) == 101


async def rotate(park):
    return await park.http.post("/api/v1/chargers/BAY-1/rotate-password")


async def rotating(park, version="1.6", status="Accepted", password=OLD):
    """A connected charger, and the list of the passwords that it is sent."""
    sent = []

    def take(payload):
        if version == "1.6":
            assert payload["key"] == "AuthorizationKey"
            sent.append(payload["value"])
            return {"status": status} if status else SILENCE
        (entry,) = payload["setVariableData"]
        assert entry["component"]["name"] == "SecurityCtrlr"
        assert entry["variable"]["name"] == "BasicAuthPassword"
        sent.append(entry["attributeValue"])
        echo = {key: entry[key] for key in ("component", "variable")}
        return {"setVariableResult": [echo | {"attributeStatus": status}]} if status else SILENCE

    headers = basic("BAY-1", password) if password else None
    charger = await park.connect(park.make(version=version), additional_headers=headers)
    charger.replies["ChangeConfiguration" if version == "1.6" else "SetVariables"] = take
    return sent


@both_versions
@fast
async def test_the_old_password_passes_until_the_new_one_is_used(park, version, capsys):
    await park.open(chargers=LISTED)
    sent = await rotating(park, version)
    response = await rotate(park)
    (new,) = sent
    frames = str(await park.items("chargers/BAY-1/log"))
    assert ("hidden" in frames, new in frames) == (True, False)
    assert response.json()["accepted"]
    assert [await knock(park, password=p) for p in (OLD, new, OLD)] == [101, 101, 401]
    await park.restart()
    assert [await knock(park, password=p) for p in (OLD, bytes.fromhex(new))] == [401, 101]
    await park.close()
    assert new not in response.text + capsys.readouterr().err
    assert new.encode() not in stored_bytes(park)


@pytest.mark.parametrize("taken", [0, 1])
@fast
async def test_lost_answers_and_a_restart_lock_no_charger_out(park, taken):
    await park.open(chargers=LISTED)
    sent = await rotating(park, status=None)
    assert [(await rotate(park)).status_code for _ in range(2)] == [504, 504]
    await park.restart()
    assert [await knock(park, password=p) for p in (OLD, sent[taken], OLD)] == [101, 101, 401]


@fast
async def test_no_password_is_sent_that_could_not_be_stored(park):
    await park.open(chargers=LISTED)
    sent = await rotating(park)
    database = park.server.context.database
    await database.run(lambda db: db.exec_driver_sql("PRAGMA query_only = ON").close())
    response = await rotate(park)
    await database.run(lambda db: db.exec_driver_sql("PRAGMA query_only = OFF").close())
    assert (response.status_code, sent) == (503, [])


@fast
async def test_a_charger_that_refuses_keeps_its_password_and_offers_do_not_pile_up(park):
    await park.open(chargers=LISTED)
    await rotating(park, status="Rejected")
    for _ in range(MAX_OFFERED):
        assert (await rotate(park)).json()["accepted"] is False
    assert (await rotate(park)).status_code == 409
    await rotating(park)
    assert (await rotate(park)).json()["accepted"]


@fast
async def test_rotation_locks_an_open_charger_and_only_a_new_listed_password_undoes_it(park):
    await park.open()
    sent = await rotating(park, password=None)
    await rotate(park)
    assert [await knock(park, password=p) for p in (None, sent[0], None)] == [101, 101, 401]
    await park.restart(chargers=[{"id": "BAY-1", "security_profile": 1}])
    assert [await knock(park, password=p) for p in (None, sent[0])] == [401, 101]
    await park.restart(chargers=LISTED)
    assert [await knock(park, password=p) for p in (sent[0], OLD)] == [401, 101]


@fast
async def test_https_serves_the_pages_with_secure_cookies(park, ca):
    await park.open(server=tls_settings(ca, park.folder) | {"https": True})
    park.http.base_url = url = f"https://127.0.0.1:{park.server.http_port}"
    await add_user(park)
    async with httpx.AsyncClient(base_url=url, verify=client(ca), trust_env=False) as browser:
        await browser.get("/login")
        form = {"name": "ada", "password": PASSWORD, "csrf": browser.cookies["csms_form"]}
        cookies = (await browser.post("/login", data=form)).headers.get_list("Set-Cookie")
    assert ["Secure" in cookie for cookie in cookies] == [True, True]


@fast
async def test_a_mistake_in_the_security_settings_stops_the_start_and_is_named(park, ca):
    good = tls_settings(ca, park.folder)
    ca.private_key_pem.write_to_path(other_key := park.folder / "other.pem")
    for sections, cause in [
        ({"server": good | {"tls_cert": "missing.pem"}}, "tls_cert: cannot read"),
        ({"server": good | {"tls_cert": good["tls_key"]}}, "tls_cert: .* no certificate"),
        ({"server": good | {"tls_key": good["tls_cert"]}}, "tls_key: .* no private key"),
        ({"server": good | {"tls_key": other_key}}, "tls_key: .* is not the key"),
        ({"server": good | {"tls_client_ca": other_key}}, "tls_client_ca: .* no certificate"),
        ({"server": good | {"tls_key": None}}, "both tls_cert and tls_key"),
        ({"server": {"https": True}}, "https needs tls_cert"),
        ({"access": {"min_security_profile": 2}}, "= 2 needs .* tls_cert"),
        (
            {"server": good | {"tls_client_ca": None}, "access": {"min_security_profile": 3}},
            "= 3 needs .* tls_client_ca",
        ),
        ({"chargers": [{"id": "A", "security_profile": 1}]}, "'A': .* needs a password"),
    ]:
        with pytest.raises((StartError, ValueError), match=cause):
            await park.open(**sections)


@fast
async def test_a_charger_with_only_the_rsa_cipher_that_ocpp_requires_is_served(park):
    ca = trustme.CA(key_type=trustme.KeyType.RSA)
    await park.open(chargers=LISTED, server=tls_settings(ca, park.folder, trustme.KeyType.RSA))
    old = client(ca)
    old.maximum_version = ssl.TLSVersion.TLSv1_2
    old.set_ciphers("AES128-GCM-SHA256")
    assert await knock(park, password=OLD, tls=old) == 101


def second_certificate(ca, folder, key_type):
    (folder := folder / "second").mkdir(exist_ok=True)
    files = tls_settings(ca, folder, key_type)
    return {"tls_second_cert": files["tls_cert"], "tls_second_key": files["tls_key"]}


@pytest.mark.parametrize("kinds", [("RSA", "ECDSA"), ("ECDSA", "RSA")], ids="-".join)
@fast
async def test_two_certificates_serve_all_four_suites_of_ocpp_without_sni(park, ca, kinds):
    first, second = (trustme.KeyType[kind] for kind in kinds)
    server = tls_settings(ca, park.folder, first) | second_certificate(ca, park.folder, second)
    await park.open(chargers=LISTED, server=server)
    for exchange in ("", "ECDHE-ECDSA-"):
        for cipher in ("AES128-GCM-SHA256", "AES256-GCM-SHA384"):
            narrow = client(ca)
            narrow.maximum_version = ssl.TLSVersion.TLSv1_2
            narrow.set_ciphers(exchange + cipher)
            assert await knock(park, password=OLD, tls=narrow) == 101  # An address is no SNI.


@fast
async def test_a_second_certificate_that_would_not_be_served_stops_the_start(park, ca):
    first = tls_settings(ca, park.folder)
    with pytest.raises(StartError, match="one must have an RSA key"):
        await park.open(server=first | second_certificate(ca, park.folder, trustme.KeyType.ECDSA))
    both = first | second_certificate(ca, park.folder, trustme.KeyType.RSA)
    with pytest.raises(StartError, match=r"tls_second_key: .* is not the key"):
        await park.open(server=both | {"tls_second_key": first["tls_key"]})
    with pytest.raises(ValueError, match="both tls_second_cert and tls_second_key"):
        await park.open(server=both | {"tls_second_key": None})


@fast
async def test_a_charger_bound_to_its_serial_number_needs_the_certificate_for_that(park, ca):
    chargers = [{"id": "BAY-1", "serial_number": "SN-0042"}, {"id": "BAY-2"}]
    server = tls_settings(ca, park.folder)
    await park.open(chargers=chargers, server=server, access={"min_security_profile": 3})
    names = ("SN-0042", "BAY-1", "SN-0043")
    assert [await knock(park, tls=client(ca, name)) for name in names] == [101, 403, 403]
    assert await knock(park, "BAY-2", tls=client(ca, "SN-0042")) == 403
    for taken in ("sn-0042", "BAY-2"):
        twin = await park.http.put("/api/v1/chargers/BAY-3", json={"serial_number": taken})
        assert (twin.status_code, "would admit both" in twin.text) == (422, True)


def variable(component, name):
    return {"component": {"name": component}, "variable": {"name": name}}


BEAT, LOGIN = (
    variable("OCPPCommCtrlr", "HeartbeatInterval"),
    variable("SecurityCtrlr", "BasicAuthPassword"),
)


def written(*variables):
    return {"setVariableData": [one | {"attributeValue": "ab" * 16} for one in variables]}


@pytest.mark.parametrize(
    ("version", "action", "payload", "warned"),
    [
        ("1.6", "ChangeConfiguration", {"key": "authorizationKey", "value": "ab" * 16}, True),
        ("1.6", "ChangeConfiguration", {"key": "HeartbeatInterval", "value": "60"}, False),
        ("2.0.1", "SetVariables", written(BEAT, LOGIN), True),
        ("2.1", "SetVariables", written(LOGIN | {"component": {"name": "Network"}}), True),
        ("2.0.1", "SetVariables", written(BEAT), False),
        ("2.0.1", "GetVariables", {"getVariableData": [LOGIN]}, False),
    ],
)
@fast
async def test_a_raw_call_that_sets_the_password_warns(park, version, action, payload, warned):
    await park.open()
    charger = await park.charger(version=version)
    charger.replies[action] = {"status": "Accepted"}
    body = {"action": action, "payload": payload}
    answer = await park.http.post("/api/v1/chargers/BAY-1/call", json=body)
    assert any("locked out" in note for note in answer.json()["notes"]) == warned
    assert "abab" not in answer.text
