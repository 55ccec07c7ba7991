"""Run the mechanism in a process of its own, so that it can neither block nor crash the server."""

import asyncio
import gc
import math
import multiprocessing
import os
import signal
import threading
import traceback
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, Literal, Protocol

import orjson

from mechanisms import registry
from mechanisms.market import Block
from mechanisms.protocol import Explanation, Mechanism, Parked, PriceList, Terms, View
from mechanisms.reasons import Reason

START_SECONDS = 120
_YOUNG_OBJECTS = 100_000
"""More than a large plan makes, so that they die before the collector goes through them."""


Asked = Mapping[str, Literal["price list", "terms"]]
"""What is wanted for each car. A mechanism that has no price list gives its terms."""


class PlanningError(Exception):
    """The mechanism failed, was late, or gave nonsense."""


@dataclass(frozen=True, slots=True)
class PlanResult:
    kw: dict[str, list[float]]
    terms: dict[str, PriceList | Terms | None]
    """For the cars that were asked about."""
    promises: dict[str, Explanation | None]
    memory: str
    waiting: dict[str, Reason] = field(default_factory=dict)
    """For the cars without a promise that it holds back by choice."""


class MechanismHost(Protocol):
    async def plan(self, view: View, memory: str, asked: Asked) -> PlanResult:
        """`memory` is JSON. Raises `PlanningError`."""

    async def close(self) -> None: ...


def run_mechanism(mechanism: Mechanism, view: View, memory_json: str, asked: Asked) -> PlanResult:
    """One call of a mechanism, with its answer checked."""
    memory = orjson.loads(memory_json)
    plan = mechanism.plan(view, memory)
    kw = {
        parked.car.id: [float(kw) for kw in plan.get(parked.car.id, ())] or [0.0]
        for parked in view.cars
    }
    terms = {
        parked.car.id: _prices(mechanism, view, memory, parked, asked[parked.car.id])
        for parked in view.cars
        if parked.car.id in asked
    }
    for car, powers in kw.items():
        if not math.isfinite(sum(powers)):
            raise ValueError(f"the plan for car {car} is not finite")
    promises = {parked.car.id: mechanism.explain(view, memory, parked) for parked in view.cars}
    for car, told in promises.items():
        if told and not math.isfinite(
            told.promised_kwh + told.price + told.extra_kwh + told.short_kwh
        ):
            raise ValueError(f"the promise to car {car} is not finite")
        if told:
            promises[car] = replace(
                told,
                price_reasons=tuple(map(_checked, told.price_reasons)),
                now_reasons=tuple(map(_checked, told.now_reasons)),
            )
    waiting = {}
    if why_waiting := getattr(mechanism, "why_waiting", None):  # It need not be a subclass.
        told_why = ((p.car.id, why_waiting(view, memory, p)) for p in view.cars)
        waiting = {car: _checked(why) for car, why in told_why if why is not None}
    kept = orjson.dumps(memory, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    return PlanResult(kw, terms, promises, kept, waiting)


def _checked(why: Reason) -> Reason:
    """It is stored with its session, which must open again."""
    figures = {str(name): float(figure) for name, figure in why.figures.items()}
    if not all(map(math.isfinite, figures.values())):
        raise ValueError(f"a figure of the reason {why.kind!r} is not finite")
    return Reason(str(why.kind), figures, str(why.text))


def _prices(
    mechanism: Mechanism, view: View, memory: Any, parked: Parked, wanted: str
) -> PriceList | Terms | None:
    fixed = mechanism.price_list(view, memory, parked) if wanted == "price list" else None
    if fixed is not None and fixed.terms:
        checked = tuple((int(slot), _plain(terms, parked.car.id)) for slot, terms in fixed.terms)
        return PriceList(terms=checked, continues=bool(fixed.continues))
    terms = mechanism.terms(view, memory, parked)
    return terms and _plain(terms, parked.car.id)


def _plain(terms: Terms, car: str) -> Terms:
    """In Python's own finite floats, so that they are stored and read back exactly."""

    def finite(number: float) -> float:
        if not math.isfinite(number):
            raise ValueError("the terms are not finite")
        return float(number)

    plain = Terms(
        blocks=tuple(Block(finite(block.kwh), finite(block.price)) for block in terms.blocks),
        rest_price=None if terms.rest_price is None else finite(terms.rest_price),
        export_reward=finite(terms.export_reward),
        fixed=finite(terms.fixed),
    )
    if not abs(plain.payment(Decimal(1000), Decimal(1), Decimal(1))) < 10**12:
        raise ValueError(f"the terms for car {car} are absurd")
    return plain


class MechanismProcess:
    """A late process is killed. The next plan starts a new one from the last good memory."""

    def __init__(self, name: str, options: Mapping[str, Any], timeout: float) -> None:
        self._arguments = name, dict(options)
        self._timeout = timeout
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="planner")
        self._worker: tuple[BaseProcess, Connection] | None = None

    async def plan(self, view: View, memory: str, asked: Asked) -> PlanResult:
        return await asyncio.get_running_loop().run_in_executor(
            self._thread, self._exchange, view, memory, asked
        )

    async def close(self) -> None:
        if worker := self._worker:
            worker[0].kill()
        await asyncio.get_running_loop().run_in_executor(self._thread, self._stop)
        self._thread.shutdown()

    def _exchange(self, view: View, memory: str, asked: Asked) -> PlanResult:
        try:
            pipe = self._worker[1] if self._worker else self._start()
            pipe.send((view, memory, asked))
            answer = self._receive(pipe, self._timeout)
        except (EOFError, OSError) as error:
            self._stop()
            raise PlanningError("its process died") from error
        if isinstance(answer, PlanResult):
            return answer
        raise PlanningError(answer)

    def _receive(self, pipe: Connection, seconds: float) -> object:
        if not pipe.poll(seconds):
            self._stop()
            raise PlanningError(f"no plan within {seconds:g} s")
        return pipe.recv()

    def _start(self) -> Connection:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=_work, args=(theirs, *self._arguments), daemon=True)
        process.start()
        theirs.close()
        self._worker = process, ours
        self._receive(ours, START_SECONDS)
        return ours

    def _stop(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            worker[0].kill()
            worker[0].join()
            worker[1].close()


class RenewedHost:
    """Makes its planner anew, between two plans, when the settings that it was made from change."""

    def __init__(
        self,
        make: Callable[[dict[str, Any], float], MechanismHost],
        options_and_timeout: Callable[[], tuple[dict[str, Any], float]],
    ) -> None:
        self._make, self._wanted = make, options_and_timeout
        self._made_from = options_and_timeout()
        self._host = make(*self._made_from)
        self._turn = asyncio.Lock()

    async def plan(self, view: View, memory: str, asked: Asked) -> PlanResult:
        async with self._turn:
            if (wanted := self._wanted()) != self._made_from:
                old, self._host, self._made_from = self._host, self._make(*wanted), wanted
                await old.close()
            return await self._host.plan(view, memory, asked)

    async def close(self) -> None:
        await self._host.close()


def _work(pipe: Connection, name: str, options: dict[str, Any]) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the server to act on.
    os.dup2(2, 1)  # Whatever a mechanism prints must not mix with the command's own output.
    threading.Thread(target=_die_with_parent, daemon=True).start()
    mechanism = registry.create(name, options)
    gc.freeze()
    gc.set_threshold(_YOUNG_OBJECTS)
    with suppress(EOFError, OSError):
        pipe.send("ready")
        while True:
            view, memory, asked = pipe.recv()
            answer: PlanResult | str
            try:
                answer = run_mechanism(mechanism, view, memory, asked)
            except Exception as error:
                traceback.print_exc()
                answer = f"{type(error).__name__}: {error}"
            pipe.send(answer)


def _die_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        wait([parent.sentinel])
        os._exit(0)
