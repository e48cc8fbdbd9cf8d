"""A fit as JSON and arrays, in memory and in a file. There is no pickle in either."""

import io
import json
import os
import secrets
import zipfile
import zlib
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from rdwald._core.sample import Sample
from rdwald._core.weights import Smoother
from rdwald._estimands.joint import Joint
from rdwald._estimands.quantile_sets import QuantileSets
from rdwald._exceptions import RDError
from rdwald._fitting.fit import Findings, Fit, Part, Settings
from rdwald._inputs.dataset import Dataset, Description
from rdwald._inputs.design import Design
from rdwald._typing import Array
from rdwald._version import __version__

# The fields of the dataclasses named here are the format. To change one, raise this number and
# migrate older states at the top of `_from_state`.
FORMAT_VERSION = 1
_FORMAT = "rdwald results"
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError),
    *(LookupError, TypeError, ValueError, AttributeError),
)


def _arrays(prefix: str, record: Any) -> dict[str, Array]:
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return {f"{prefix}.{k}": np.asarray(v) for k, v in values.items() if v is not None}


def _fields(prefix: str, state: dict[str, Array]) -> dict[str, Any]:
    return {
        key.removeprefix(f"{prefix}."): value if value.ndim else value.item()
        for key, value in state.items()
        if key.startswith(f"{prefix}.")
    }


def _to_state(fit: Fit, *, rows: bool) -> dict[str, Any]:
    """Every part is computed first, so that later releases need not reproduce it."""
    fit.compute_all()
    state: dict[str, Array] = {}
    for name, part in fit.parts.items():
        state |= _arrays(name, part)
    for index, sample in enumerate(fit.dataset.samples if rows else ()):
        state |= _arrays(f"sample{index}", sample)
        state.pop(f"sample{index}.rows", None)
    header = {
        "format": _FORMAT,
        "version": FORMAT_VERSION,
        "written_by": __version__,
        "design": asdict(fit.design),
        "about": asdict(fit.dataset.about),
        "settings": asdict(fit.settings),
        "findings": asdict(fit.findings),
        "parts": list(fit.parts),
        "samples": len(fit.dataset.samples) if rows else 0,
        "arrays": {key: value.shape for key, value in state.items()},
    }
    return {"header": np.frombuffer(json.dumps(header).encode(), dtype=np.uint8), **state}


def _header(state: dict[str, Array]) -> dict[str, Any]:
    header: dict[str, Any] = json.loads(state["header"].tobytes())
    if header["format"] != _FORMAT:
        raise ValueError("another program wrote it")
    if header["version"] > FORMAT_VERSION:
        raise RDError(
            f"These results have format version {header['version']}, from a newer rdwald; this "
            f"one ({__version__}) reads up to version {FORMAT_VERSION}. Upgrade rdwald."
        )
    if any(list(state[key].shape) != shape for key, shape in header["arrays"].items()):
        raise ValueError("an array has the wrong shape")
    return header


def _from_state(state: dict[str, Array]) -> Fit:
    header = _header(state)
    settings, findings = header["settings"], header["findings"]
    settings["smoother"] = Smoother(**settings["smoother"])
    settings.update(h=tuple(settings["h"]), b=tuple(settings["b"]))
    findings.update(rows=tuple(findings["rows"]), warnings=list(map(tuple, findings["warnings"])))
    parts: dict[str, Part] = {
        name: (QuantileSets if name == "sets" else Joint)(**_fields(name, state))
        for name in header["parts"]
    }
    samples = tuple(Sample(**_fields(f"sample{i}", state)) for i in range(header["samples"]))
    dataset = Dataset(samples, Description(**header["about"]))
    return Fit(
        Design(**header["design"]), dataset, Settings(**settings), Findings(**findings), parts
    )


def save(fit: Fit, path: str | os.PathLike[str], *, rows: bool) -> None:
    """Write beside the target and rename, so that a failure leaves an older file whole."""
    state, target = _to_state(fit, rows=rows), Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {os.fspath(path)!r}: its folder does not exist.")
    temporary = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            if target.is_file():
                temporary.chmod(target.stat().st_mode)
            np.savez_compressed(file, **state)
            file.flush()
            os.fsync(file.fileno())
        temporary.replace(target)
    finally:
        temporary.unlink(missing_ok=True)


def _read(file: BinaryIO, source: str) -> Fit:
    try:
        with zipfile.ZipFile(file) as archive:
            if archive.testzip() is not None:
                raise zipfile.BadZipFile("a checksum is wrong")
            state = {
                name.removesuffix(".npy"): np.lib.format.read_array(
                    archive.open(name), allow_pickle=False
                )
                for name in archive.namelist()
            }
        return _from_state(state)
    except RDError:
        raise
    except _DAMAGE as error:
        raise RDError(f"{source} is damaged, or holds no rdwald results: {error!r}.") from None


def load(path: str | os.PathLike[str]) -> Fit:
    with open(path, "rb") as file:
        return _read(file, f"The file {os.fspath(path)!r}")


def to_bytes(fit: Fit) -> bytes:
    """A pickle holds the file's bytes, so that it does not depend on NumPy's version."""
    stream = io.BytesIO()
    np.savez(stream, **_to_state(fit, rows=True))
    return stream.getvalue()


def from_bytes(content: bytes) -> Fit:
    return _read(io.BytesIO(content), "The pickle")
