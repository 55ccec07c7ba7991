"""Plain HTTP/1.1 for httpx, with a connection for each request.

httpx's own pool ages connections by the real clock, and the server by the simulated one. It also
costs several times as much for each request.
"""

import asyncio

import h11
import httpx

TIMEOUT_SECONDS = 60


class OneShotTransport(httpx.AsyncBaseTransport):
    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        if request.url.scheme != "http":
            raise httpx.UnsupportedProtocol("the simulators speak only plain HTTP")
        try:
            async with asyncio.timeout(TIMEOUT_SECONDS):
                return await _exchange(request)
        except TimeoutError as error:
            raise httpx.TimeoutException("no answer in time") from error
        except OSError as error:
            raise httpx.NetworkError(str(error)) from error
        except h11.ProtocolError as error:
            raise httpx.ProtocolError(str(error)) from error


async def _exchange(request: httpx.Request) -> httpx.Response:
    url, parser = request.url, h11.Connection(h11.CLIENT)
    headers = [header for header in request.headers.raw if header[0].lower() != b"connection"]
    headers.append((b"Connection", b"close"))
    head = parser.send(h11.Request(method=request.method, target=url.raw_path, headers=headers))
    body = parser.send(h11.Data(await request.aread()))
    end = parser.send(h11.EndOfMessage())
    reader, writer = await asyncio.open_connection(url.host, url.port or 80)
    try:
        writer.write(head + body + end)
        status, answered, chunks = 0, [], []
        while not isinstance(event := parser.next_event(), h11.EndOfMessage):
            if event is h11.NEED_DATA:
                parser.receive_data(await reader.read(2**16))
            elif isinstance(event, h11.Response):
                status, answered = event.status_code, list(event.headers)
            elif isinstance(event, h11.Data):
                chunks.append(event.data)
    finally:
        writer.close()
    return httpx.Response(status, headers=answered, stream=httpx.ByteStream(b"".join(chunks)))
