"""A session's signed meter records."""

from fastapi import APIRouter, Request, Response

from csms.services.signed_readings import SignedReadingsOut
from csms.site.sessions import Session
from csms.web.access import audit
from csms.web.context import Context, Ctx
from csms.web.sessions import SessionId

router = APIRouter(tags=["signed readings"])


class XmlResponse(Response):
    media_type = "application/xml"


async def signed_file(context: Context, session: Session) -> Response:
    headers = {
        "Content-Disposition": f'attachment; filename="signed-readings-{session.id}.xml"',
        "Cache-Control": "no-store",
    }
    return XmlResponse(await context.services.signed_readings.file(session), headers=headers)


@router.get("/sessions/{session_id}/signed-readings")
async def get_signed_readings(context: Ctx, session_id: SessionId) -> SignedReadingsOut:
    """Its OCMF records, and whether they bear out its bill."""
    return await context.services.signed_readings.describe(session_id)


@router.get("/sessions/{session_id}/signed-readings.xml", response_class=XmlResponse)
async def download_signed_readings(context: Ctx, session_id: SessionId) -> Response:
    """The file that the transparency software reads. The answer is 404 if there is no record."""
    return await signed_file(context, await context.services.sessions.find(session_id))


@router.post("/sessions/{session_id}/signed-readings/check")
async def check_signed_readings(
    context: Ctx, request: Request, session_id: SessionId
) -> SignedReadingsOut:
    """Check an ended session again, with its own keys and any pinned one that signed a record.

    That may release its bill, or hold it.
    """
    checked = await context.services.signed_readings.check_again(session_id)
    audit.note(request, checked.verdict)
    return checked
