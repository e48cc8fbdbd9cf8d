"""Files that claim more than they hold are refused before any array is inflated."""

import io
import json
import re
import subprocess
import sys
import tracemalloc
import zipfile
from pathlib import Path

import numpy as np
import pytest
import released2
import released3
from helpers import fit, make_data
from released import FOLDER

from rdwald import RDError, RDResults


@pytest.fixture(params=[1, 2, 3, 4], ids="version {}".format)
def sound(request, tmp_path):
    if request.param == 1:
        return FOLDER / "clustered.rdw"
    if request.param == 2:
        return released2.FOLDER / "two_ways.rdw"
    if request.param == 3:
        return released3.FOLDER / "ranks.rdw"
    RDResults.load(FOLDER / "clustered.rdw").save(tmp_path / "sound")
    return tmp_path / "sound"


def claim(shape, filled=0):
    stream = io.BytesIO()
    described = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(stream, described)
    return stream.getvalue() + bytes(8 * filled)


def header_with(source, change):
    with np.load(source) as arrays:
        header = json.loads(arrays["header"].tobytes())
    change(header)
    stream = io.BytesIO()
    np.save(stream, np.frombuffer(json.dumps(header).encode(), np.uint8))
    return {"header.npy": stream.getvalue()}


def rewritten(source, target, changes):
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as new:
        for name, content in ({each: old.read(each) for each in old.namelist()} | changes).items():
            if content is not None:
                new.writestr(name, content)
    return target


def shape_of(path, name):
    with np.load(path) as arrays:
        return arrays[name].shape


def about(header):
    return header.get("about") or header["data"]


CHANGES = {
    "8 TB": lambda path: {"effect.cov.npy": claim((10**6, 10**6))},
    "beyond any integer": lambda path: {"effect.cov.npy": claim((10**30,))},
    "a filled array of another shape": lambda path: {"sample0.y.npy": claim((2**22,), 2**22)},
    "bytes after an array": lambda path: {
        "effect.cov.npy": claim(shape_of(path, "effect.cov"), 2**22)
    },
    "an unlisted member": lambda path: {"junk.npy": claim((2**22,), 2**22)},
    "a missing member": lambda path: {"sample0.x.npy": None},
    "a huge header": lambda path: header_with(path, lambda h: h.update(junk=" " * 2**24)),
    "n_boot": lambda path: header_with(path, lambda h: h["settings"].update(n_boot=10**12)),
    "groups": lambda path: header_with(path, lambda h: about(h).update(groups=[1] * 501)),
    "rows": lambda path: header_with(path, lambda h: about(h).update(nobs=10**9)),
    "estimand": lambda path: header_with(path, lambda h: h["design"].update(estimand="mode")),
}


@pytest.mark.parametrize("name", CHANGES)
def test_is_refused_at_little_cost(sound, tmp_path, name):
    path = rewritten(sound, tmp_path / "bad", CHANGES[name](sound))
    tracemalloc.start()
    try:
        with pytest.raises(RDError, match="is damaged"):
            RDResults.load(path)
        assert tracemalloc.get_traced_memory()[1] < 2**21
    finally:
        tracemalloc.stop()


def test_rewriting_alone_does_no_harm(sound, tmp_path):
    copy = RDResults.load(rewritten(sound, tmp_path / "copy", header_with(sound, dict)))
    assert str(copy.summary()) == str(RDResults.load(sound).summary())


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is set from /proc")
def test_a_file_too_large_for_a_memory_cap_says_so(tmp_path):
    RDResults.load(FOLDER / "discrete.rdw").save(tmp_path / "sound")

    def enlarge(header):
        header["data"]["nobs"] = header["samples"][0]["rows"] = 2**23

    changes = dict.fromkeys(["sample0.x.npy", "sample0.y.npy"], claim((2**23,), 2**23))
    changes |= header_with(tmp_path / "sound", enlarge)
    path = rewritten(tmp_path / "sound", tmp_path / "large", changes)
    script = (
        "import resource, sys, rdwald\n"
        "used = int(open('/proc/self/statm').read().split()[0]) * resource.getpagesize()\n"
        "resource.setrlimit(resource.RLIMIT_AS, (used + 2**25, used + 2**25))\n"
        "rdwald.RDResults.load(sys.argv[1])"
    )
    run = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert re.search("RDError: .* holds more than fits", run.stderr)


def test_the_manual_names_every_key_and_array(tmp_path):
    page = (Path(__file__).parents[1] / "docs" / "format.md").read_text(encoding="utf-8")
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", page))))
    RDResults.load(FOLDER / "clustered.rdw").save(tmp_path / "results")
    with np.load(tmp_path / "results") as arrays:
        header, members = json.loads(arrays["header"].tobytes()), list(arrays)
    keys = {key for part in header.values() if isinstance(part, dict) for key in part}
    assert {*header, *keys, *(name.split(".")[-1] for name in members)} <= named


MISMATCHES = {
    "negative lags": lambda h: h["settings"]["cov_parameters"].update(maxlags=-1),
    "vast lags": lambda h: h["settings"]["cov_parameters"].update(maxlags=10**9),
    "no derivation": lambda h: h.update(derivation=None),
    "another axis": lambda h: h["estimates"]["effect"]["axes"][0].update(name="group"),
    "no clusters": lambda h: h["settings"].update(cov_type="CR3", cov_parameters={}),
    "no cells": lambda h: h["findings"].update(cells=[]),
}


@pytest.mark.parametrize("name", MISMATCHES)
def test_a_header_that_contradicts_itself_is_refused(name, tmp_path):
    path = tmp_path / "sound"
    fit("y ~ x", make_data(1500), cov_type="HAC", n_boot=99).ranges().save(path)
    with pytest.raises(RDError, match="is damaged"):
        RDResults.load(rewritten(path, tmp_path / "bad", header_with(path, MISMATCHES[name])))
