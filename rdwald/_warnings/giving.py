"""Give warnings to the user, with one message for each class."""

import sys
import traceback
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import groupby, takewhile

from rdwald._base.caution import Caution
from rdwald._exceptions import RDWarning

_LISTED = 3  # dangers in one message
_QUIET = ContextVar("quiet", default=False)


def _message(cautions: Sequence[Caution]) -> str:
    """Join the first few warnings. Advice that several share comes once, after them."""
    sentences = []
    for advice, sharing in groupby(cautions[:_LISTED], lambda each: each.advice):
        sentences += [*(each.danger for each in sharing), advice]
    if len(cautions) > _LISTED:
        sentences.append(f"Further warnings of this kind, not shown: {len(cautions) - _LISTED}.")
    return " ".join(filter(None, sentences))


def messages(cautions: Iterable[Caution]) -> dict[type[RDWarning], str]:
    """Return one message for each class of warning."""
    by_category: dict[type[RDWarning], list[Caution]] = {}
    for caution in dict.fromkeys(cautions):
        by_category.setdefault(caution.category, []).append(caution)
    return {category: _message(own) for category, own in by_category.items()}


@contextmanager
def quietly() -> Iterator[None]:
    """Hold back our warnings in this thread, and leave the process's filters alone."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)


def _level_of_user() -> int:
    """Return the ``stacklevel`` of the nearest caller outside the package and its decorators."""
    frames = (frame for frame, _ in traceback.walk_stack(sys._getframe(1)))
    packages = (frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames)
    return 1 + sum(1 for _ in takewhile(lambda name: name in ("rdwald", "contextlib"), packages))


def give_warnings(cautions: Iterable[Caution]) -> None:
    """Warn the user, at the user's own line."""
    if not _QUIET.get():
        for category, message in messages(cautions).items():
            warnings.warn(message, category, stacklevel=_level_of_user())
