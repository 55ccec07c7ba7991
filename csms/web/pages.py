"""Render a page. Every value is escaped, and a missing one is an error."""

from fastapi import Request
from fastapi.responses import HTMLResponse
from jinja2 import Environment, PackageLoader, StrictUndefined

templates = Environment(
    loader=PackageLoader("csms.web"), autoescape=True, undefined=StrictUndefined, trim_blocks=True
)


def render(request: Request, template: str, status: int = 200, **values: object) -> HTMLResponse:
    name = request.app.state.context.site.config.site.name
    return HTMLResponse(templates.get_template(template).render(site_name=name, **values), status)
