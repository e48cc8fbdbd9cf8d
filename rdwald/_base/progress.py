"""Progress bars, which appear only in calls that take long."""

from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from time import monotonic
from typing import TypeVar

T = TypeVar("T")

_LONG_CALL = 3.0  # seconds
_LONG_LOOP = 0.5


@dataclass
class _Call:
    started: float = field(default_factory=monotonic)
    is_quiet: bool = False  # whether an outer loop shows its own bar, or was asked for none


_CALL: ContextVar[_Call | None] = ContextVar("call", default=None)


@contextmanager
def timed_call() -> Iterator[None]:
    """Mark the start of a public call, so that its loops know how long the user has waited."""
    token = _CALL.set(_CALL.get() or _Call())
    try:
        yield
    finally:
        _CALL.reset(token)


def with_progress(items: Iterable[T], label: str, show: bool = True) -> Iterator[T]:
    """Yield the items, with a bar once both the call and this loop have taken long."""
    call = _CALL.get() or _Call()
    was_quiet = call.is_quiet
    call.is_quiet |= not show
    due = max(call.started + _LONG_CALL, monotonic() + _LONG_LOOP)
    total = len(items) if isinstance(items, Sized) else None
    bar = None
    try:
        for done, item in enumerate(items):
            if bar is not None:
                bar.update()
            elif not call.is_quiet and monotonic() > due:
                from tqdm.auto import tqdm

                bar = tqdm(desc=label, total=total, initial=done, leave=False)
                call.is_quiet = True
            yield item
    finally:
        call.is_quiet = was_quiet
        if bar is not None:
            bar.close()
