"""The manual's examples run, and its links and names are right."""

import doctest
import inspect
import os
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import mmcdist
from mmcdist._cli import options

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# The examples of clusters.md need a cluster, so tests/clusters runs them.
EXAMPLE = re.compile(r"```(python|sh(?=\nmmcdist))\n(.*?)```", re.DOTALL)
WITH_EXAMPLES = [p for p in PAGES if EXAMPLE.search(p.read_text()) and p.name != "clusters.md"]


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path):
    blocks = EXAMPLE.findall(page.read_text())
    script, commands = ("\n".join(c for kind, c in blocks if kind == k) for k in ("python", "sh"))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {"PATH": path, "MPLBACKEND": "agg"}
    for command in ([sys.executable, "-c", script], ["sh", "-ec", commands]):
        subprocess.run(command, cwd=tmp_path, env=environment, check=True, timeout=250)
    for picture in re.findall(r'savefig\("(.*?)"', script):
        assert (tmp_path / picture).stat().st_size > 5000


def test_the_function_for_r_gives_the_command_s_table(tmp_path, program):
    script = "\n".join(
        re.findall(r"```r\n(.*?)```", (ROOT / "docs" / "r.md").read_text(), re.DOTALL)
    )
    checks = """
    stopifnot(nrow(results) == 200, setequal(found$hypothesis, sprintf("gene%d", 1:10)))
    stopifnot(all.equal(results$coefficient[1], coef(lm(values[1, ] ~ arm + age, samples))[[2]]))
    rownames(values)[1:2] <- c("007", "NA")
    odd <- mmcdist(values, samples, formula = "~ `arm`", term = "arm", max_rounds = 1)
    stopifnot(identical(odd$hypothesis[1:2], c("007", "NA")))
    stopifnot(inherits(try(mmcdist(values, samples, group = "$(none)"), TRUE), "try-error"))
    """
    (tmp_path / "page.R").write_text(script + checks)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    subprocess.run(
        [program("Rscript"), "page.R"],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        check=True,
        timeout=250,
    )


def test_docstring_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")
    runner, finder = doctest.DocTestRunner(), doctest.DocTestFinder()
    for name in mmcdist.__all__:
        for example in finder.find(getattr(mmcdist, name), name, globs={}):
            runner.run(example)
        thing = getattr(mmcdist, name)
        if not (isinstance(thing, type) and issubclass(thing, Exception)):
            assert all(f"\n{x}\n--" in inspect.getdoc(thing) for x in ("Examples", "See Also")), (
                name
            )
    assert runner.tries > 10
    assert runner.failures == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            titles = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_reference_lists_every_public_name_and_setting():
    text = (ROOT / "docs" / "reference.md").read_text()
    settings = [option.name for group in options.RUN.values() for option in group]
    assert [name for name in [*mmcdist.__all__, *settings] if f"`{name}`" not in text] == []
    documented = re.findall(r":: mmcdist\.(\w+)", (ROOT / "docs" / "api.md").read_text())
    assert sorted(documented) == mmcdist.__all__


def test_every_parameter_is_explained_where_it_is_used():
    for name in mmcdist.__all__:
        thing = getattr(mmcdist, name)
        text = inspect.getdoc(thing).partition("Parameters\n----------")[2]
        entries = re.findall(r"^\**(\w[\w, ]*?)(?: :.*)?$", text, re.MULTILINE)
        explained = {one for entry in entries for one in entry.split(", ")}
        assert "As in `" not in text, name
        if text or inspect.isfunction(thing):
            assert set(inspect.signature(thing).parameters) <= explained, name


def test_the_code_map_has_the_layers_that_are_checked():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text())
    layers = settings["tool"]["importlinter"]["contracts"][0]["layers"]
    rows = re.findall(r"^\| (\d+) \| ([^|]*)\|", (ROOT / "docs" / "code-map.md").read_text(), re.M)
    mapped = {(int(layer), name) for layer, cell in rows for name in re.findall(r"`(\w+)`", cell)}
    checked = {(i, name) for i, layer in enumerate(layers) for name in layer.split(" | ")}
    assert mapped == checked - {(0, "__main__")}


def test_the_files_and_classes_of_the_code_map_exist():
    text, sources = (ROOT / "docs" / "code-map.md").read_text(), list(ROOT.glob("mmcdist/**/*.py"))
    paths = [path.as_posix() for path in [*sources, *ROOT.glob("tests/**/*.py")]]
    text = text.partition("## Adding a test")[0]
    files, classes = re.findall(r"`([\w/]+\.py)`", text), re.findall(r"`([A-Z][a-z]\w+)`", text)
    assert len(files) > 40
    assert [name for name in files if not any(x.endswith(f"/{name}") for x in paths)] == []
    code = "".join(path.read_text() for path in sources)
    assert [name for name in classes if not re.search(rf"class {name}\b", code)] == []
    statistics = {path.name for path in ROOT.glob("mmcdist/_statistics/[!_]*.py")}
    assert statistics - set(files) == {"prepared.py"}


def test_no_two_source_files_share_a_name():
    names = [path.name for path in (ROOT / "mmcdist").rglob("[!_]*.py")]
    assert sorted(names) == sorted(set(names))
