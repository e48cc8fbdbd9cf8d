"""A zip of NumPy arrays with a JSON header, read without trusting what it claims to hold."""

import json
import os
import zipfile
from collections.abc import Mapping
from math import prod
from typing import Any, BinaryIO, TypeAlias

import numpy as np

from rdwald._base.aliases import Array
from rdwald._exceptions import RDError

Header: TypeAlias = dict[str, Any]
Arrays: TypeAlias = dict[str, Array]
Layout: TypeAlias = dict[str, tuple[tuple[int, ...], str]]  # each array's shape and dtype kinds

MAX_HEADER = 2**23  # bytes
_BEST_DEFLATION = 1032  # no deflated stream grows by more
_WIDEST_ITEM = 8


def members(header: Header, arrays: Mapping[str, Array]) -> dict[str, Any]:
    """Return the header and the arrays as keywords for ``numpy.savez``."""
    text = json.dumps(header).encode()
    if len(text) > MAX_HEADER:
        raise RDError(
            f"The names and labels of these results take {len(text):,} bytes, and a file holds "
            f"{MAX_HEADER:,}. Shorten the labels of the groups or covariates."
        )
    return {"header": np.frombuffer(text, dtype=np.uint8), **arrays}


def typed(record: Header, key: str, *types: type) -> Any:
    """Return an entry of the header, which must have one of the types."""
    if not isinstance(record[key], types):
        raise ValueError(f"{key} has the wrong type")
    return record[key]


def listed(record: Header, key: str, most: int, *types: type) -> list[Any]:
    """Return a list from the header, which may hold at most ``most`` values of the types."""
    values: list[Any] = typed(record, key, list)
    if len(values) > most or not all(isinstance(value, types) for value in values):
        raise ValueError(f"{key} is too long, or holds the wrong type")
    return values


class Archive:
    """An open file of results. Damage raises ValueError, or one of zipfile's errors."""

    def __init__(self, file: BinaryIO) -> None:
        length = file.seek(0, os.SEEK_END)
        self._zip = zipfile.ZipFile(file)
        if sum(entry.compress_size for entry in self._zip.infolist()) > length:
            raise ValueError("its members are larger than the file")

    def header(self) -> Header:
        shape, dtype = self._describe("header")
        if len(shape) != 1 or dtype != np.uint8 or shape[0] > MAX_HEADER:
            raise ValueError("the header has the wrong type or size")
        return dict(json.loads(self._read("header").tobytes()))

    def arrays(self, layout: Layout) -> Arrays:
        """Return the arrays, after checking them all against ``layout`` before inflating any."""
        expected = [f"{name}.npy" for name in ("header", *layout)]
        if sorted(self._zip.namelist()) != sorted(expected):
            raise ValueError("its members are not those that the header lists")
        for name, (shape, kinds) in layout.items():
            found, dtype = self._describe(name)
            if found != shape or dtype.kind not in kinds:
                raise ValueError(f"the array {name} has the wrong shape or type")
        return {name: self._read(name) for name in layout}

    def _describe(self, name: str) -> tuple[tuple[int, ...], np.dtype[Any]]:
        """Return the shape and type that a member states, if its size bears them out."""
        entry = self._zip.getinfo(f"{name}.npy")
        growth = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: _BEST_DEFLATION}[entry.compress_type]
        with self._zip.open(entry) as member:
            if np.lib.format.read_magic(member) != (1, 0):
                raise ValueError(f"the array {name} is in an unknown format")
            shape, _, dtype = np.lib.format.read_array_header_1_0(member)
            size = member.tell() + prod(shape) * dtype.itemsize
        possible = dtype.itemsize <= _WIDEST_ITEM and size <= growth * entry.compress_size
        if size != entry.file_size or not possible:
            raise ValueError(f"the array {name} has the wrong size")
        return shape, dtype

    def _read(self, name: str) -> Array:
        """Return one array. Reading it to its end verifies its checksum."""
        with self._zip.open(f"{name}.npy") as member:
            return np.asarray(np.lib.format.read_array(member, allow_pickle=False))
