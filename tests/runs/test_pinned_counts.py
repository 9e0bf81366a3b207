"""A seed's counts change only with the stream version.

After raising STREAM_VERSION, or adding a case, MMCDIST_PIN=1 writes the new counts.
"""

import hashlib
import json
import os
from pathlib import Path

import filelock
import pytest
from conformance_cases import ALL, JOINT_PROCEDURES, SETTINGS, TILTED, TILTED_SETTINGS

import mmcdist
from mmcdist._checkpoint.records import fingerprint
from mmcdist._version import STREAM_VERSION

PINS = Path(__file__).parents[1] / "data" / "pinned_counts.json"
COLUMNS = ["decision", "exceedances", "samples", "tilted_samples", "method"]
pytestmark = pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")


def counts_of(result):
    return result.to_frame()[COLUMNS].to_csv(lineterminator="\n")


def check(name, test, counts, tmp_path):
    found = {
        "counts": hashlib.sha256(counts.encode()).hexdigest()[:16],
        "input": fingerprint(test._spec)[:16],
    }
    if os.environ.get("MMCDIST_PIN"):
        with filelock.FileLock(tmp_path.parents[1] / "pins.lock"):
            cases = json.loads(PINS.read_text())["cases"] | {name: found}
            PINS.write_text(
                json.dumps({"streams": STREAM_VERSION, "cases": cases}, indent=1) + "\n"
            )
        return
    pinned = json.loads(PINS.read_text())
    assert (pinned["streams"], pinned["cases"][name]) == (STREAM_VERSION, found)


@pytest.mark.parametrize("name", ALL)
def test_the_first_rounds(name, tmp_path):
    test, settings = ALL[name](), SETTINGS | {"procedure": JOINT_PROCEDURES.get(name)}
    results = (mmcdist.run(test, shortcuts=shortcuts, **settings) for shortcuts in (False, True))
    check(name, test, "".join(map(counts_of, results)), tmp_path)


@pytest.mark.parametrize("name", TILTED)
def test_tilted_draws(name, tmp_path):
    result = mmcdist.run(test := TILTED[name](), **TILTED_SETTINGS)
    hits = result._state.tilted_hits
    assert hits.any()
    check(
        name,
        test,
        f"{counts_of(result)}{hits.tolist()}{list(map(tuple, result.history))}",
        tmp_path,
    )
