"""Read each public interface off the code that is imported, in the form of compatibility.py."""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
import time
import types
import typing
from contextlib import chdir
from enum import Enum
from pathlib import Path

import typer.main
from prometheus_client.parser import text_string_to_metric_families
from typer.testing import CliRunner

import mechanisms
from csms.cli.main import app
from csms.config import Config
from tests.csms.park import START, Park, fast
from tests.csms.scripted import iso
from tests.mosquitto import Mosquitto, until
from tests.release.compatibility import STEP, fields_of_example, fields_of_schema

STAYS = """station,arrival,departure,energy_kwh
A,2026-03-10T08:00:00+01:00,2026-03-10T09:00:00+01:00,4
B,2026-03-10T08:10:00+01:00,2026-03-10T09:00:00+01:00,3
C,2026-03-10T08:20:00+01:00,2026-03-10T08:50:00+01:00,
"""
PRICES = "start,price (EUR/MWh)\n2026-03-10T07:00Z,100\n2026-03-10T08:00Z,300\n"
MARKET = {
    "slot_minutes": 60,
    "slots": 2,
    "cars": [{"id": "a", "arrival": 0, "departure": 2, "max_kw": 3, "energy_kwh": 4}],
}
# The OpenAPI document leaves these out, but bookmarks, printed signs and receipts lead to them.
PAGES = (
    *("/", "/login", "/setup", "/bay/BAY-1/1", "/driver/receipts/1", "/console"),
    *(f"/console/{name}" for name in ("chargers", "sessions", "tags", "settings", "money", "qr")),
)
METERED_SITE = {
    "site": {"limit_kw": 25, "mechanism": "quote"},
    "meters": [{"id": "house", "fallback_amps": 12}, {"id": "shed", "measures": "solar"}],
}


def run_csms(*arguments):
    """The command's standard output. It runs in this process, which saves its imports."""
    result = CliRunner().invoke(app, [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def commands(folder):
    return {"takes": _command_fields(typer.main.get_command(app), "csms")}


def _command_fields(command, path):
    fields, position = {path: {}}, 0
    for parameter in command.params:
        field = _types_of(parameter.type_descriptor.annotation)
        if "string" in field["types"] and "choices" not in field:
            field = {"types": ["any"]}  # All that is typed on a command line is text.
        facts = {
            "required": parameter.required or None,
            "default": _plain(parameter.default),
            "minimum": parameter.min,
            "maximum": parameter.max,
            "variable": parameter.envvar,
            "repeats": parameter.multiple or parameter.nargs == -1 or None,
        }
        field |= {key: value for key, value in facts.items() if value is not None}
        if parameter.param_type_name == "argument":
            position += 1
            fields[f"{path}{STEP}argument {position}"] = field
        else:
            for name in (*parameter.opts, *parameter.secondary_opts):
                fields[path + STEP + name] = field | {"flag": parameter.is_flag}
    for name, subcommand in getattr(command, "commands", {}).items():
        fields |= _command_fields(subcommand, path + STEP + name)
    return fields


def _types_of(annotation):
    """Only the outermost types, and none of their modules, which are free to move."""
    origin = typing.get_origin(annotation)
    if origin in (typing.Union, types.UnionType):
        parts = [_types_of(part) for part in typing.get_args(annotation)]
        merged = {key: value for part in parts for key, value in part.items()}
        return merged | {"types": sorted({name for part in parts for name in part["types"]})}
    if origin is typing.Literal:
        return {"types": ["string"], "choices": list(typing.get_args(annotation))}
    if isinstance(annotation, type) and issubclass(annotation, Enum):
        return {"types": ["string"], "choices": [member.value for member in annotation]}
    if annotation in (inspect.Parameter.empty, typing.Any, object) or isinstance(annotation, str):
        return {"types": ["any"]}
    known = {str: "string", Path: "string", int: "integer", float: "number", bool: "boolean"}
    known |= {None: "null", type(None): "null"}
    return {"types": [known.get(annotation) or (origin or annotation).__name__]}


def _plain(default):
    if isinstance(default, str | int | float | None):
        return default
    return str(default) if isinstance(default, Path) else repr(default)


def settings(folder):
    schema = Config.model_json_schema()
    fields = fields_of_schema(schema, schema, "site.toml")
    # Which mechanism a site runs when its file names none is not promised.
    fields[STEP.join(("site.toml", "site", "mechanism"))].pop("default", None)
    for field in fields.values():  # TOML has no null.
        field["types"] = [name for name in field["types"] if name != "null"]
        if field.get("default") is None:
            field.pop("default", None)
    return {"takes": fields}


def library(folder):
    takes, gives = {}, {}
    for name in mechanisms.__all__:
        thing = getattr(mechanisms, name)
        takes[name] = {}
        if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
            takes |= _parameters(thing, name)
        if inspect.isfunction(thing):
            gives[f"{name}()"] = _types_of(inspect.signature(thing).return_annotation)
        if inspect.isclass(thing) and typing.get_origin(thing) is None:
            members = _members(thing, name)
            takes |= members["takes"]
            gives |= members["gives"]
    # `Result.cars` holds objects of a class that `__all__` does not name.
    result = mechanisms.clear(mechanisms.read_market(json.dumps(MARKET).encode()), "edf")
    gives |= _members(type(result.cars["a"]), f"Result{STEP}cars{STEP}*")["gives"]
    return {"takes": takes, "gives": gives}


def _members(kind, path):
    takes, gives = {}, {}
    for field in dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ():
        gives[path + STEP + field.name] = _types_of(field.type)
    for base in kind.__mro__[1:]:
        if base.__module__ == "builtins" and base is not object:
            gives[f"{path} is a {base.__name__}"] = {}
    for name, member in inspect.getmembers(kind):
        if name.startswith("_") or hasattr(Exception, name):
            continue
        if inspect.isfunction(member) or inspect.ismethod(member):
            takes |= _parameters(member, f"{path}.{name}")
            gives[f"{path}.{name}()"] = _types_of(inspect.signature(member).return_annotation)
        elif isinstance(member, property):
            returned = inspect.signature(member.fget).return_annotation
            gives[path + STEP + name] = _types_of(returned)
        else:
            gives.setdefault(path + STEP + name, {})
    return {"takes": takes, "gives": gives}


def _parameters(function, path):
    fields = {path: {}}
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, parameter in enumerate(parameters):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            continue
        field = _types_of(parameter.annotation)
        if parameter.default is parameter.empty:
            field["required"] = True
        else:
            field["default"] = _plain(parameter.default)
        if parameter.kind is not parameter.KEYWORD_ONLY:
            field["position"] = position
            field["keyword"] = parameter.kind is not parameter.POSITIONAL_ONLY
        fields[path + STEP + parameter.name] = field
    return fields


def mechanism_options(folder):
    fields = {}
    for name in mechanisms.names():
        fields |= _parameters(type(mechanisms.create(name)).__init__, name)
    for field in fields.values():  # Options are only ever given by name.
        field.pop("position", None)
        field.pop("keyword", None)
    return {"takes": fields}


def json_output(folder):
    (folder / "stays.csv").write_text(STAYS)
    (folder / "prices.csv").write_text(PRICES)
    (folder / "market.json").write_text(json.dumps(MARKET))
    with chdir(folder):
        printed = {
            line.split()[0]: run_csms(*line.split(), "--json")
            for line in (
                "clear market.json --mechanism edf",
                "prices prices.csv",
                "replay stays.csv --mechanism edf,quote --limit-kw 5,10 --prices prices.csv",
                "audit --mechanism greedy --lie values --setting limited --tries 40",
            )
        }
    # The demo runs a server, which takes over its process's logging and signals.
    demo = "demo --headless --json --sessions stays.csv --mechanism edf --limit-kw 20"
    done = subprocess.run(
        [sys.executable, "-m", "csms", *demo.split()],
        cwd=folder,
        capture_output=True,
        text=True,
        timeout=300,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    results = {name: json.loads(text) for name, text in {**printed, "demo": done.stdout}.items()}
    # These two hold parts of a market file, whose keys depend on which lie was found.
    results["audit"] |= {key: {} for key in ("worst_case", "true_report") if results["audit"][key]}
    fields = {}
    for name, result in results.items():
        fields |= fields_of_example(result, name)
    return {"gives": fields}


def routes(folder):
    found = {"takes": {}, "gives": {}}

    @fast
    async def ask(park):
        await park.open()
        await (await park.charger()).start()
        document = (await park.http.get("/api/openapi.json")).json()
        for path, operations in document["paths"].items():
            for method, operation in operations.items():
                # A caller never sees the name of a path's parameter.
                name = f"{method.upper()} {re.sub(r'{[^}]*}', '{}', path)}"
                found["takes"] |= _request_fields(operation, document, name)
                found["gives"] |= _response_fields(operation, document, name)
        for path in PAGES:
            if (await park.http.get(path)).status_code < 400:
                found["takes"][f"GET {path}"] = {}

    ask(folder)
    return found


def _request_fields(operation, document, name):
    fields, in_path = {name: {}}, 0
    for parameter in operation.get("parameters", ()):
        in_path += parameter["in"] == "path"
        label = in_path if parameter["in"] == "path" else parameter["name"]
        path = f"{name}{STEP}{parameter['in']} {label}"
        fields |= fields_of_schema(parameter["schema"], document, path)
        if parameter.get("required"):
            fields[path]["required"] = True
    body = operation.get("requestBody", {})
    for media_type, content in body.get("content", {}).items():
        path = name + STEP + media_type.partition("/")[2]
        fields |= fields_of_schema(content["schema"], document, path)
        if body.get("required"):
            fields[path]["required"] = True
    return fields


def _response_fields(operation, document, name):
    fields = {}
    for status, response in operation["responses"].items():
        if status.startswith("2"):
            fields[f"{name} {status}"] = {}
            for media_type, content in response.get("content", {}).items():
                path = f"{name} {status} {media_type.partition('/')[2]}"
                fields |= fields_of_schema(content["schema"], document, path)
    kept = ("types", "required", "choices", "default")
    return {path: {k: field[k] for k in kept if k in field} for path, field in fields.items()}


def metrics(folder):
    fields = {}

    @fast
    async def scrape(park):
        await park.open(**METERED_SITE)
        await (await park.charger()).start()
        await park.settle(60)  # Both meters are silent, which raises an alert.
        (await park.http.post("/api/v1/meters/house", content="2000")).raise_for_status()
        for family in text_string_to_metric_families((await park.http.get("/metrics")).text):
            if family.name.startswith("csms_"):
                fields[family.name] = {"types": [family.type]}
                for sample in family.samples:
                    fields.update({sample.name + STEP + label: {} for label in sample.labels})

    scrape(folder)
    return {"gives": fields}


async def mqtt(folder):
    """The broker is another process, so this server runs in real time."""
    broker, offset = Mosquitto(folder), START - time.monotonic()
    park = Park(lambda: time.monotonic() + offset, folder)
    try:
        await broker.start()
        async with broker.peer() as peer:
            section = broker.section | {"commands": True, "discovery": "homeassistant"}
            await park.open(mqtt=section, **METERED_SITE)
            await peer.status("online")
            await _use_every_topic(park, peer)
            heard = dict(peer.latest)
    finally:
        await park.close()
        broker.stop()
    fields = {}
    for topic, payload in sorted(heard.items()):
        if topic == "csms/status":
            fields[f"{topic} {payload.decode()}"] = {}
        elif not topic.endswith("/set"):
            fields |= fields_of_example(json.loads(payload), topic)
    return {"gives": fields}


async def _use_every_topic(park, peer):
    bay = "csms/bays/BAY-1/1"
    charger = await park.charger()
    await charger.start()
    wish = {"departure": iso(START + 4 * 3600), "energy_kwh": 10}
    await peer.command(f"{bay}/request", wish)
    await until(lambda: peer.json(bay).get("remaining_kwh") == 10)
    await charger.meter(10, SoC=50, Power_Active_Import=7000)
    await peer.command(f"{bay}/request", wish)  # By now the answer holds a promise.
    await peer.command("csms/limits/peak", {"amps": 20, "ends": iso(START + 3600)})
    await peer.command("csms/limits/unknown", None)
    (await park.http.post("/api/v1/meters/house", content="2000")).raise_for_status()
    await until(lambda: peer.json(bay).get("soc") and peer.json("csms/site").get("other_kw"))


READERS = (commands, settings, routes, json_output, metrics, mechanism_options, library)
"""Each takes an empty folder. So does `mqtt`, which needs an event loop."""
