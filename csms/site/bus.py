"""A synchronous event bus, by which a part tells others of a change without knowing them."""

from collections.abc import Callable
from typing import Any, TypeVar

E = TypeVar("E")


class EventBus:
    """Handlers run inside `publish`, in the order in which they subscribed.

    So what they queue in the journal is stored together with the change that caused it, and an
    exception in one reaches the publisher. An event is matched by its exact type.
    """

    def __init__(self) -> None:
        self._handlers: dict[type, tuple[Callable[[Any], object], ...]] = {}

    def subscribe(self, kind: type[E], handler: Callable[[E], object]) -> None:
        self._handlers[kind] = (*self._handlers.get(kind, ()), handler)

    def publish(self, event: object) -> None:
        for handler in self._handlers.get(type(event), ()):
            handler(event)
