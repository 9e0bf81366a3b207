"""Checkpoints of random streams 5 that refer to a VCF, whose haploid dosages weren't doubled."""

import zipfile
from pathlib import Path

import pandas as pd
import pytest
from genotype_study import GENES, phenotypes
from support import assert_same_run

import mmcdist

pytestmark = pytest.mark.filterwarnings("ignore::mmcdist.RunWarning")


@pytest.fixture(autouse=True)
def unpacked(tmp_path, monkeypatch):
    zipfile.ZipFile(Path(__file__).parents[1] / "data" / "streams-5-vcf.zip").extractall(tmp_path)
    monkeypatch.chdir(tmp_path)


def assert_old_table(result, name):
    expected = pd.read_csv(f"{name}.csv")[["statistic", "slope", "p_lower", "p_upper"]]
    pd.testing.assert_frame_equal(result.to_frame()[expected.columns], expected, check_dtype=False)


def go_on(name, test, by_path):
    if by_path:
        return mmcdist.resume(name, max_rounds=4)
    return mmcdist.run(test, checkpoint=name, seed=1, max_rounds=4)


@pytest.mark.parametrize("by_path", [True, False])
def test_a_run_that_misread_its_vcf_opens_whole_and_begins_again(by_path):
    with pytest.warns(mmcdist.RunWarning, match="calls in its VCF.*must all be redone"):
        assert_old_table(mmcdist.load("haploid"), "haploid")
    test = mmcdist.CisQTL(phenotypes(), "study.vcf.gz", window=2000)
    with pytest.warns(mmcdist.RunWarning, match="calls in its VCF.*begins again"):
        result = go_on("haploid", test, by_path)
    fresh = mmcdist.run(test, seed=1, max_rounds=4)
    assert_same_run(result, fresh)
    pd.testing.assert_frame_equal(mmcdist.load("haploid").to_frame(), fresh.to_frame())
    assert_old_table(mmcdist.load("haploid/superseded"), "haploid")


@pytest.mark.parametrize("by_path", [True, False])
def test_a_run_whose_own_windows_were_read_rightly_goes_on(by_path):
    test = mmcdist.CisQTL(phenotypes(GENES[:1]), "study.vcf.gz", window=2000)
    result = go_on("autosome", test, by_path)
    assert result._versions["random streams"] == "5"
    assert not Path("autosome/superseded").exists()
    assert "doesn't cover" not in str(mmcdist.load("autosome"))
    assert_same_run(result, mmcdist.run(test, seed=1, max_rounds=4))


def test_a_run_opens_if_its_vcf_has_moved_or_changed():
    Path("study.vcf.gz").rename("moved.vcf.gz")
    Path("study.vcf.gz.tbi").rename("moved.vcf.gz.tbi")
    for _ in range(2):
        with pytest.warns(mmcdist.RunWarning, match="can't tell whether this is one"):
            assert_old_table(mmcdist.load("haploid"), "haploid")
        Path("study.vcf.gz").write_bytes(b"other")
    with pytest.warns(mmcdist.RunWarning, match="begins again"):
        mmcdist.resume("haploid", data="moved.vcf.gz", max_rounds=1)
