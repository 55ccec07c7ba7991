"""Run the mechanism in another process, so that it can neither block nor crash the server."""

import asyncio
import gc
import itertools
import math
import os
import pickle
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from decimal import Decimal
from multiprocessing.connection import Connection
from typing import Any, Literal, Protocol
from weakref import WeakKeyDictionary

import orjson

from csms.control.planning.workers import PATIENCE_SECONDS, Worker, WorkerPool
from mechanisms import registry
from mechanisms.market import Block
from mechanisms.protocol import Explanation, Mechanism, Parked, PriceList, Terms, View
from mechanisms.reasons import Reason

START_SECONDS = 120
_LOAD = b"load "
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
    """A late process is killed. The next plan goes to another, from the last good memory.

    Our own mechanisms keep nothing outside their memory and their instance, so all sites share
    processes for them. Each has its own instance there, since two sites give their cars the same
    ids. A mechanism from another package gets a process to itself.
    """

    def __init__(self, name: str, options: Mapping[str, Any], timeout: float) -> None:
        self._number, self._mechanism = next(_NUMBERS), (name, dict(options))
        _OPEN.add(self._number)
        self._timeout = timeout
        self._pool = _SHARED if registry.is_built_in(name) else WorkerPool(_work, 1)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="planner")
        self._lock = threading.Lock()
        self._worker: Worker | None = None
        self._slow = self._closed = False

    async def plan(self, view: View, memory: str, asked: Asked) -> PlanResult:
        return await asyncio.get_running_loop().run_in_executor(
            self._thread, self._exchange, view, memory, asked
        )

    async def close(self) -> None:
        with self._lock:
            self._closed = True
            _OPEN.discard(self._number)
            if self._worker:
                self._worker.kill()
        await asyncio.get_running_loop().run_in_executor(self._thread, self._leave)
        self._thread.shutdown()

    def _leave(self) -> None:
        if self._pool is not _SHARED:
            self._pool.close()

    def _exchange(self, view: View, memory: str, asked: Asked) -> PlanResult:
        try:
            job = pickle.dumps((self._number, view, memory, asked), pickle.HIGHEST_PROTOCOL)
            with self._a_worker() as worker:
                self._load_in(worker)
                self._pool.begin(worker)
                began, self._slow = time.monotonic(), True
                worker.pipe.send_bytes(job)
                pickled = _receive(worker, self._timeout)
                self._slow = time.monotonic() - began > PATIENCE_SECONDS
        except (EOFError, OSError) as error:
            raise PlanningError("its process died") from error
        if isinstance(answer := pickle.loads(pickled), PlanResult):
            return answer
        raise PlanningError(answer)

    def _load_in(self, worker: Worker) -> None:
        """Unless it is there. The instances of those that have closed make way."""
        if self._number not in (loaded := _LOADED.get(worker, frozenset())):
            kept = loaded & _OPEN
            worker.pipe.send_bytes(_LOAD + pickle.dumps((kept, self._number, self._mechanism)))
            _receive(worker, START_SECONDS)
            _LOADED[worker] = kept | {self._number}

    @contextmanager
    def _a_worker(self) -> Iterator[Worker]:
        worker = self._pool.take(slow=self._slow)
        with self._lock:
            self._worker = None if self._closed else worker
        if self._worker is None:
            self._pool.give_back(worker)
            raise PlanningError("the site is closing")
        try:
            yield worker
        except BaseException:
            worker.kill()  # Its answer may yet come, and must not reach another site.
            raise
        finally:
            with self._lock:
                self._worker = None
            self._pool.give_back(worker)


def _receive(worker: Worker, seconds: float) -> bytes:
    if not worker.pipe.poll(seconds):
        raise PlanningError(f"no plan within {seconds:g} s")
    return worker.pipe.recv_bytes()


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


def _work(pipe: Connection) -> None:
    """A message either has an instance of a mechanism made, or is a job for one."""
    gc.set_threshold(_YOUNG_OBJECTS)
    instances: dict[int, Mechanism] = {}
    with suppress(EOFError, OSError):
        while True:
            message = pipe.recv_bytes()
            answer: PlanResult | str = "ready"
            if message.startswith(_LOAD):
                modules = len(sys.modules)
                kept, number, mechanism = pickle.loads(message.removeprefix(_LOAD))
                instances = {n: instances[n] for n in kept} | {number: registry.create(*mechanism)}
                if len(sys.modules) > modules:
                    gc.freeze()
            else:
                number, view, memory, asked = pickle.loads(message)
                try:
                    answer = run_mechanism(instances[number], view, memory, asked)
                except Exception as error:
                    traceback.print_exc()
                    answer = f"{type(error).__name__}: {error}"
            pipe.send_bytes(pickle.dumps(answer, pickle.HIGHEST_PROTOCOL))


_SHARED = WorkerPool(_work, min(4, os.cpu_count() or 1))
_NUMBERS = itertools.count()
_OPEN: set[int] = set()
"""The number of each `MechanismProcess` that has not been closed."""
_LOADED: WeakKeyDictionary[Worker, frozenset[int]] = WeakKeyDictionary()
"""Those that have an instance in each process."""
