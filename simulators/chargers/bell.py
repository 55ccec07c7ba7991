"""Wait for a ring, but not beyond a time. It is cheaper than an `Event` in a `timeout`."""

import asyncio


class Bell:
    """For one waiter. Its timer outlives a wait, and is put back only if it goes off too soon."""

    def __init__(self) -> None:
        self._woken: asyncio.Future[None] | None = None
        self._rung = False
        self._timer: asyncio.TimerHandle | None = None
        self._due = 0.0

    async def wait(self, seconds: float) -> bool:
        """False if the time runs out. A ring before this call does not count."""
        loop = asyncio.get_running_loop()
        self._woken, self._rung, self._due = loop.create_future(), False, loop.time() + seconds
        if self._timer is None or self._timer.when() > self._due:
            self._set_timer()
        await self._woken
        return self._rung

    def ring(self) -> None:
        self._rung = True
        if self._woken and not self._woken.done():
            self._woken.set_result(None)

    def close(self) -> None:
        """Leave no timer behind. It may be used again."""
        if self._timer:
            self._timer.cancel()
            self._timer = None

    def _set_timer(self) -> None:
        self.close()
        self._timer = asyncio.get_running_loop().call_at(self._due, self._on_timer, self._due)

    def _on_timer(self, due: float) -> None:
        self._timer = None
        if self._woken and not self._woken.done():
            if due < self._due:
                self._set_timer()
            else:
                self._woken.set_result(None)
