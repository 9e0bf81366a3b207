import subprocess
import sys

import pytest

import mmcdist


def python(code, folder):
    return subprocess.check_output([sys.executable, "-c", code], cwd=folder, text=True, timeout=100)


@pytest.mark.parametrize("name", ["missing/report.html", "."])
def test_an_unwritable_path_is_explained(tmp_path, name):
    with pytest.raises(mmcdist.InputError, match=r"Can't write .* Choose another"):
        mmcdist.write_report(mmcdist.Controller(2).result(), tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_failed_write_leaves_the_old_report(tmp_path):
    (tmp_path / "report.html").write_text("old")
    code = """
import matplotlib.figure, mmcdist, resource
write, result = mmcdist.write_report, mmcdist.Controller(2).result()
resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))
try:
    write(result, "report.html")
except mmcdist.InputError as error:
    print(error)
"""
    assert "Can't write report.html: File too large" in python(
        f"import sys; sys.dont_write_bytecode = True{code}", tmp_path
    )
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def test_the_report_leaves_pyplot_and_the_users_style_alone(tmp_path):
    code = """
import sys, matplotlib, mmcdist
matplotlib.rcParams.update({"text.usetex": True, "font.size": 30})
mmcdist.write_report(mmcdist.Controller(2).result(), "report.html")
print(matplotlib.rcParams["font.size"], {"matplotlib.pyplot", "distributed"} & set(sys.modules))
"""
    assert python(code, tmp_path) == "30.0 set()\n"
    assert (tmp_path / "report.html").read_text().rstrip().endswith("</html>")
