"""A checkpoint in which rounding lost a tie with a threshold follows the rule for wrong runs."""

import warnings
import zipfile
from pathlib import Path

import pytest
from tied_designs import RIGHT, WRONG

import mmcdist

pytestmark = pytest.mark.filterwarnings("ignore:The rows rise and fall")


@pytest.fixture
def old(tmp_path):
    zipfile.ZipFile(Path(__file__).parents[1] / "data" / "streams-5-ties.zip").extractall(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", WRONG)
def test_it_opens_with_a_warning_and_begins_again(old, name):
    _, settings, rejected = WRONG[name]
    with pytest.warns(mmcdist.RunWarning, match="equals a threshold.*must all be redone"):
        before = mmcdist.load(old / name)
    assert before.rejected.tolist() != rejected
    assert "99%" not in str(before)
    with pytest.warns(mmcdist.RunWarning, match="begins again"):
        after = mmcdist.resume(old / name, **(settings if name == "of your own" else {}))
    assert after.rejected.tolist() == rejected
    assert "99%" in str(mmcdist.load(old / name))
    with pytest.warns(mmcdist.RunWarning, match="must all be redone"):
        assert mmcdist.load(old / name / "superseded").rejected.tolist() == before.rejected.tolist()


@pytest.mark.parametrize("name", RIGHT)
def test_a_run_whose_rounding_did_no_harm_is_kept(old, name):
    with warnings.catch_warnings():
        warnings.simplefilter("error", mmcdist.RunWarning)
        assert mmcdist.load(old / name).history == mmcdist.resume(old / name).history
