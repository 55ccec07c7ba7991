"""Choose the language of a driver's pages, remember the switch, and give scripts their words."""

import hashlib
import json
import re
from dataclasses import asdict
from functools import lru_cache
from typing import Annotated

from fastapi import APIRouter, Depends, Form, HTTPException, Request, Response
from fastapi.responses import RedirectResponse

from csms.language import Words, languages
from csms.language.choice import choose
from csms.language.numbers import COIN_PLACES

router = APIRouter(include_in_schema=False)

COOKIE = "csms_language"
_REMEMBERED_SECONDS = 400 * 86400  # The longest that browsers allow.
_OWN_PAGE = re.compile(r"/(?![/\\])[!-~]*")


def words_for(request: Request) -> Words:
    site = request.app.state.context.site.config.site.language
    return choose(request.cookies.get(COOKIE), request.headers.get("accept-language", ""), site)


async def _say(request: Request) -> Words:
    return words_for(request)


Say = Annotated[Words, Depends(_say)]


def remember(request: Request, response: Response, language: str) -> None:
    """Make this phone show `language` from now on."""
    response.set_cookie(
        COOKIE,
        language,
        max_age=_REMEMBERED_SECONDS,
        httponly=True,
        samesite="lax",
        secure=request.url.scheme == "https",
    )


@router.post("/driver/language")
async def switch(
    request: Request,
    say: Say,
    language: Annotated[str, Form()],
    back: Annotated[str, Form(max_length=4096)] = "",
) -> Response:
    if language not in languages() or request.headers.get("sec-fetch-site") == "cross-site":
        raise HTTPException(400, say("Choose one of the languages at the foot of the page."))
    response = RedirectResponse(back if _OWN_PAGE.fullmatch(back) else "/driver/me", 303)
    remember(request, response, language)
    return response


@router.get("/driver/words.js")
async def script_words(request: Request, say: Say) -> Response:
    """What static/driver/words.js works from. The browser asks each time whether it has changed."""
    module, version = _module(say)
    headers = {"ETag": version, "Cache-Control": "no-cache", "Vary": "Accept-Language, Cookie"}
    if request.headers.get("if-none-match") == version:
        return Response(status_code=304, headers=headers)
    return Response(module, media_type="text/javascript", headers=headers)


@lru_cache(maxsize=32)
def _module(say: Words) -> tuple[str, str]:
    catalogue = say.catalogue
    data = {
        "language": say.language,
        "style": asdict(say.style),
        "coins": COIN_PLACES,
        "texts": [[text, catalogue.texts[text]] for text in sorted(catalogue.in_scripts)],
    }
    # gettext has parsed the rule, so it is arithmetic on n and nothing else.
    module = (
        f"export default {json.dumps(data, ensure_ascii=False, separators=(',', ':'))};\n"
        f"export const plural = (n) => Number({catalogue.plural_rule});\n"
    )
    return module, f'"{hashlib.sha256(module.encode()).hexdigest()[:16]}"'
