"""Dataclasses as JSON. Each field is named once, with a kind that writes it and checks it."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from rdwald._base.arguments import (
    check_choice,
    check_flag,
    check_integer,
    check_number,
    check_numbers,
)
from rdwald._storage.archive import Header, typed


class Kind(NamedTuple):
    """How one value is written to a header, and read from one that may be damaged."""

    read: Callable[[str, Any], Any]  # takes the key, for its messages, and the entry
    write: Callable[[Any], Any] = lambda value: value
    is_inline: bool = False  # whether its own keys stand among those of the record that holds it
    is_rare: bool = False  # whether its key is left out where the value is None or false


def of_type(*types: type) -> Kind:
    return Kind(lambda key, entry: typed({key: entry}, key, *types))


TEXT = of_type(str)
FLOAT = of_type(float)  # it may be infinite
FLAG = Kind(check_flag)
NUMBER = Kind(check_number)


def integer(low: int, high: int) -> Kind:
    return Kind(lambda key, entry: check_integer(key, entry, low, high))


def choice(words: Sequence[str]) -> Kind:
    return Kind(lambda key, entry: check_choice(key, entry, words))


def numbers(most: int) -> Kind:
    return Kind(lambda key, entry: check_numbers(key, entry, most), np.ndarray.tolist)


def optional(kind: Kind) -> Kind:
    return Kind(
        read=lambda key, entry: None if entry is None else kind.read(key, entry),
        write=lambda value: None if value is None else kind.write(value),
    )


def several(kind: Kind, most: int, least: int = 0, into: Callable[..., Any] = tuple) -> Kind:
    def read(key: str, entry: Any) -> Any:
        if not isinstance(entry, list | tuple) or not least <= len(entry) <= most:
            raise ValueError(f"{key} is no list, or has the wrong length")
        return into([kind.read(key, each) for each in entry])

    return Kind(read, lambda values: [kind.write(each) for each in values])


def pair(kind: Kind, into: Callable[..., Any] = tuple) -> Kind:
    return several(kind, 2, 2, into)


def by_name(kind: Kind) -> Kind:
    return Kind(lambda key, entry: {name: kind.read(key, own) for name, own in entry.items()})


def inline(kind: Kind) -> Kind:
    return kind._replace(is_inline=True)


def rare(kind: Kind) -> Kind:
    return kind._replace(is_rare=True)


def record(make: Callable[..., Any], **fields: Kind) -> Kind:
    """Return the ``Kind`` of an object with these fields, which ``make`` builds from them."""

    def read(key: str, entry: Header) -> Any:
        values = {}
        for name, kind in fields.items():
            if name in entry or not kind.is_rare:
                values[name] = kind.read(name, entry if kind.is_inline else entry[name])
        return make(**values)

    def write(value: object) -> Header:
        entry: Header = {}
        for name, kind in fields.items():
            if kind.is_rare and not getattr(value, name):
                continue
            written = kind.write(getattr(value, name))
            entry |= written if kind.is_inline else {name: written}
        return entry

    return Kind(read, write)
