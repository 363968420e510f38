"""The manual's examples run, and its links lead somewhere."""

import doctest
import inspect
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import stageflow as sf
from stageflow._results.schema import TABLES
from tests.project import IDENTITY

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
INSTALLS = re.compile(r"^(make|pip|python3? -m venv|git clone)\b", re.MULTILINE)


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)
    return [(language, code) for language, code in found if language in languages]


def pages_with(*languages):
    return pytest.mark.parametrize(
        "page", [page for page in PAGES if blocks(page, *languages)], ids=lambda page: page.name
    )


@pages_with("sh", "python")
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.slow
def test_examples_run(page, tmp_path, monkeypatch):
    for folder in ("data-samples", "pipelines"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for language, code in blocks(page, "sh", "python", "toml"):
        if language == "python":
            exec(code, names)
        elif language == "toml" and (named := re.match(r"# (\S+\.toml)\n", code)):
            Path(named[1]).write_text(code)
        elif language == "sh" and not INSTALLS.search(code):
            done = subprocess.run(["bash", "-euc", code], capture_output=True, text=True)
            assert done.returncode == 0, f"{code}\n{done.stderr}"


@pages_with("toml")
def test_configuration_examples_are_valid(page, project):
    named = {re.match(r"(?:# (\S+\.toml)\n)?", code)[1]: code for _, code in blocks(page, "toml")}
    for _, code in blocks(page, "toml"):
        if (register := re.search(r'^stations = "(.*)"', code, re.MULTILINE)) and register[1] in named:
            continue  # the page's commands run this pair
        if "[archive]" in code:
            project.pipeline.write_text(code)
        else:
            control = "" if "[[station.control]]" in code else IDENTITY
            project.register(code if "[[station]]" in code else f'[[station]]\nid = "a"\n{control}{code}')
        assert sf.check(project.pipeline).stations == max(1, code.count("[[station]]"))


@pytest.mark.parametrize("name", [name for name in sf.__all__ if ">>>" in getattr(sf, name).__doc__])
def test_docstring_examples(name):
    example = doctest.DocTestParser().get_doctest(
        getattr(sf, name).__doc__, {name: getattr(sf, name)}, name, None, None
    )
    result = doctest.DocTestRunner().run(example)
    assert result.attempted and not result.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


def test_the_manual_has_every_column_and_flag():
    manual = (ROOT / "docs/results.md").read_text()
    columns = {column for table in TABLES.values() for column in table if column.name != "start"}
    assert [one for one in columns if f"| `{one.name}` | {one.kind} | {one.unit} |" not in manual] == []
    assert [flag for flag in sf.Flag if f"| {flag.value} | `{flag.name}` |" not in manual] == []


def test_the_reference_has_every_public_name_and_each_function_explains_its_parameters():
    assert sorted(re.findall(r"::: stageflow\.(\w+)", (ROOT / "docs/reference.md").read_text())) == sorted(
        sf.__all__
    )
    functions = [one for name in sf.__all__ if inspect.isfunction(one := getattr(sf, name))]
    unexplained = [
        f"{one.__name__}({name})"
        for one in functions
        for name in inspect.signature(one).parameters
        if not re.search(rf"^ *[\w*, ]*\b{name}\b[\w*, ]*( :.*)?$", one.__doc__, re.MULTILINE)
    ]
    assert unexplained == []
