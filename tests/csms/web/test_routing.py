"""Routes are loaded by the first word of their path."""

import re
import subprocess
import sys
from importlib import import_module

from fastapi import FastAPI
from fastapi.routing import iter_route_contexts

from csms.web.routing import API, MODULES, routes_for, routes_of


def test_every_route_is_found_by_its_path():
    paths = []
    for door, modules in MODULES.items():
        for name in modules:
            app, loaded = FastAPI(), routes_of(door, name)
            app.include_router(import_module(f"csms.web.{name}").router)
            for route in all_in(app):
                path = (API if door == "api" else "") + re.sub(r"\{.*?\}", "1", route)
                assert any(found is loaded[0] for found in routes_for(path)), (name, path)
                paths.append(path)
    assert {"/", "/healthz", "/api/v1/tags.csv", "/driver/me"} <= set(paths)


def all_in(app):
    """Also those that the OpenAPI file leaves out."""
    return [route.path for route in iter_route_contexts(app.routes[-1:])]


def test_the_server_is_imported_without_what_a_site_may_never_use():
    code = "import sys, csms.server.wiring; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    spared = {"alembic", "aiomqtt", "jinja2", "prometheus_client", "highspy", "csms.web.money"}
    assert "csms.web.app" in loaded.stdout.split()
    assert not spared.intersection(loaded.stdout.split())
