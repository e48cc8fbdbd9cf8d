"""A fit as JSON and arrays, in memory and in a file. There is no pickle in either."""

import json
import os
import secrets
import zipfile
import zlib
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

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
# migrate older states at the top of `from_state`.
FORMAT_VERSION = 1
_FORMAT = "rdwald results"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError, OSError)
_MISFIT = (LookupError, TypeError, ValueError, AttributeError, AssertionError)


def _arrays(prefix: str, record: Any) -> dict[str, Array]:
    values = {field.name: getattr(record, field.name) for field in fields(record)}
    return {f"{prefix}.{k}": np.asarray(v) for k, v in values.items() if v is not None}


def _fields(prefix: str, state: dict[str, Array]) -> dict[str, Any]:
    return {
        key.removeprefix(f"{prefix}."): value if value.ndim else value.item()
        for key, value in state.items()
        if key.startswith(f"{prefix}.")
    }


def to_state(fit: Fit, *, rows: bool = True) -> dict[str, Array]:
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


def from_state(state: dict[str, Array], source: str = "The pickle") -> Fit:
    try:
        header = _header(state)
        settings, findings = header["settings"], header["findings"]
        settings.update(
            smoother=Smoother(**settings["smoother"]),
            h=tuple(settings["h"]),
            b=tuple(settings["b"]),
        )
        findings.update(
            rows=tuple(findings["rows"]), warnings=list(map(tuple, findings["warnings"]))
        )
        parts: dict[str, Part] = {
            name: (QuantileSets if name == "sets" else Joint)(**_fields(name, state))
            for name in header["parts"]
        }
        samples = tuple(Sample(**_fields(f"sample{i}", state)) for i in range(header["samples"]))
        dataset = Dataset(samples, Description(**header["about"]))
        design = Design(**header["design"])
        return Fit(design, dataset, Settings(**settings), Findings(**findings), parts)
    except RDError:
        raise
    except _MISFIT as error:
        raise RDError(f"{source} is damaged, or holds no rdwald results: {error!r}.") from None


def save(state: dict[str, Any], path: str | os.PathLike[str]) -> None:
    """Write beside the target and rename, so that a failure leaves an older file whole."""
    target = Path(path).resolve()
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


def load(path: str | os.PathLike[str]) -> Fit:
    source = f"The file {os.fspath(path)!r}"
    with open(path, "rb") as file:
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
        except (*_DAMAGE, *_MISFIT) as error:
            raise RDError(f"{source} is damaged, or holds no rdwald results: {error}.") from None
    return from_state(state, source)
