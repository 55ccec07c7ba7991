"""Answer with a file to save."""

from fastapi import Response


class CsvResponse(Response):
    media_type = "text/csv"


def download(name: str, data: bytes) -> Response:
    """`name` goes into a header, so it must not come from a user or a charger."""
    return CsvResponse(data, headers={"Content-Disposition": f'attachment; filename="{name}"'})
