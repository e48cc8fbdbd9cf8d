"""No tuned constant reaches a saved number, in any version of the format.

The module also runs as a script, which changes the constants before the package copies any.
"""

import importlib.util
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = Path(__file__).parent
TUNING = "rdwald._base.tuning"
# In these, each of the constants that bands and tests read decides something.
OF_TODAY = ["pushed", "weak", "fairly_weak", "selective", "kink", "ranges", "kink_ranges"]


def changed(value):
    if isinstance(value, tuple):
        return tuple(map(changed, value))
    return value + 1 if isinstance(value, int) else value * 0.6


def import_changed_constants():
    spec = importlib.util.spec_from_file_location(TUNING, TESTS.parent / "rdwald/_base/tuning.py")
    tuning = sys.modules[TUNING] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(tuning)
    constants = {name: value for name, value in vars(tuning).items() if name.isupper()}
    vars(tuning).update({name: changed(value) for name, value in constants.items()})
    return tuning, constants


def check_todays_files(folder, suffix):
    import released3
    from test_released import assert_kept

    from rdwald import RDResults

    for name in OF_TODAY:
        results = RDResults.load(folder / f"{name}{suffix}")
        expected = json.loads((folder / f"{name}.json").read_text())
        assert_kept(released3.numbers(results) | released3.parts(results), expected)


def check_released_files():
    import released
    import released2
    import released3
    import released4
    from test_released import assert_kept
    from test_released2 import comparable

    from rdwald import RDResults

    for name in released.SAVED:
        results = RDResults.load(released.FOLDER / f"{name}_bare.rdw")
        assert_kept(released.numbers(results), released.frozen("saved")[name]["numbers"])
    for release in (released2, released3, released4):
        saved = release.frozen("saved")
        for name in release.SAVED:
            results = RDResults.load(release.FOLDER / f"{name}_bare.rdw")
            expected = comparable(saved.get(f"{name}_bare", saved[name]), name)
            assert_kept(release.numbers(results), expected["numbers"])
            assert_kept(release.parts(results), expected["parts"])


def main(folder):
    tuning, constants = import_changed_constants()
    import released3

    from rdwald import RDResults

    saved = RDResults.load(folder / "pushed").test_nullity(method="ranks")
    assert released3.run_saved("pushed").test_nullity(method="ranks").statistic != saved.statistic
    check_todays_files(folder, "")
    for name in constants:  # without its rows, a result may not so much as read one
        delattr(tuning, name)
    check_todays_files(folder, "_bare")
    check_released_files()


def test_saved_numbers_stay_when_every_tuned_constant_changes(tmp_path):
    import released3

    for name in OF_TODAY:
        results = released3.run_saved(name)
        results.save(tmp_path / name)
        results.save(tmp_path / f"{name}_bare", remove_data=True)
        expected = released3.numbers(results) | released3.parts(results)
        (tmp_path / f"{name}.json").write_text(json.dumps(expected))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, [TESTS, TESTS.parent]))}
    command = [sys.executable, __file__, tmp_path]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    if run.returncode:
        pytest.fail(run.stderr)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
