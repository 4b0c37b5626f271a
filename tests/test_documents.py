"""The code in the README, the docs, examples/ and bench/ runs, and what it links to exists."""

import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import coopmec_fast as cm
from coopmec_fast._cli.main import main

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.S | re.M)


def pages_with(language, text=""):
    return [page for page in PAGES if any(text in block for block in blocks(page, language))]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("page", pages_with("python"), ids=lambda page: page.name)
def test_python_in_the_docs_runs(page):
    shutil.copytree(ROOT / "examples" / "city", "examples/city")
    names = {}
    for block in blocks(page, "python"):
        exec(compile(block, page.name, "exec"), names)
    assert names["cm"] is cm


def test_the_readme_shows_the_real_output(capsys):
    exec(blocks(PAGES[0], "python")[0], {})
    assert capsys.readouterr().out == blocks(PAGES[0], "text")[0]


@pytest.mark.parametrize("page", pages_with("sh", "coopmec "), ids=lambda page: page.name)
def test_commands_in_the_docs_succeed(page):
    shutil.copytree(ROOT / "examples" / "city", "examples/city")
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        if line.startswith("coopmec "):
            assert main(shlex.split(line, comments=True)[1:]) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8").lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    folders = [ROOT / name for name in ("rust", "python", "bench", "tests", "examples", ".ci")]
    sources = [path.as_posix() for folder in folders for path in folder.rglob("*.[rp][sy]")]
    names = re.findall(r"`([\w./-]+\.(?:rs|py))`", page.read_text("utf-8"))
    assert [name for name in names if not any(s.endswith(f"/{name}") for s in sources)] == []


def test_every_public_name_is_documented():
    text = (ROOT / "docs" / "api.md").read_text("utf-8")
    assert [name for name in cm.__all__ if not re.search(rf"`(cm\.)?{name}\b", text)] == []


@pytest.mark.parametrize(
    ("example", "expected"),
    [
        ("score_heuristic", r"over the optimum: [1-9]\d*%"),
        ("label_training_set", r"with 1\d,\d{3} examples"),
        ("learn_decisions", r"200 of 200 new draws\n.* 1\.0[0-4]\d* for the policy"),
        ("control_queues", r"Optimum: \d.*\nStrongest station: \d.*\nWrote queues.png"),
        ("plan_city", r"(?s)Budget 6: \d.* J.*evening: \w.* loses \d.*plan\.html"),
    ],
)
def test_an_example_runs(example, expected, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{example}.py"), run_name="__main__")
    assert re.search(expected, capsys.readouterr().out)


@pytest.mark.parametrize(
    ("command", "expected"),
    [
        ("run.py all --quick --plot sizes.png", "Time against size"),
        ("stress.py base *-split --draws 20", "Failures: 0"),
        ("claims.py --drops 5", "star_min"),
    ],
)
def test_a_benchmark_runs_and_finds_no_wrong_answer(command, expected):
    script, *arguments = command.split()
    done = subprocess.run(
        [sys.executable, ROOT / "bench" / script, *arguments], capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert expected in done.stdout
