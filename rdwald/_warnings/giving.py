"""Give warnings to the user, with one message for each class."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import groupby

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
        sentences.append(f"And {len(cautions) - _LISTED} more.")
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


def give_warnings(cautions: Iterable[Caution], stacklevel: int) -> None:
    """Warn the user. ``stacklevel`` counts from the caller, as if it had warned itself."""
    if not _QUIET.get():
        for category, message in messages(cautions).items():
            warnings.warn(message, category, stacklevel=stacklevel + 1)
