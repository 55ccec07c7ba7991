"""Render a page. Every value is escaped, and a missing one is an error."""

from functools import cache
from typing import TYPE_CHECKING
from urllib.parse import quote

from fastapi import Request
from fastapi.responses import HTMLResponse

from csms.language import Words, languages

if TYPE_CHECKING:
    from jinja2 import Environment


@cache
def _templates() -> "Environment":
    from jinja2 import Environment, PackageLoader, StrictUndefined

    templates = Environment(
        loader=PackageLoader("csms.web"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
    )
    templates.globals["languages"] = languages
    return templates


def render(request: Request, template: str, status: int = 200, **values: object) -> HTMLResponse:
    """Without a `Words` as `say` among the values, the page is in English."""
    say = values.pop("say", None)
    path, query = quote(request.scope["path"]), request.scope["query_string"].decode("latin-1")
    page = (
        _templates()
        .get_template(template)
        .render(
            site_name=request.app.state.context.site.config.site.name,
            say=say or Words.of(),
            for_driver=template.startswith("driver/"),
            here=f"{path}?{query}" if query else path,
            **values,
        )
    )
    return HTMLResponse(page, status, {"Vary": "Accept-Language, Cookie"} if say else None)
