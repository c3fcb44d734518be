"""Every Python example in the README and the manual runs, and every link leads somewhere."""

import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

from bayesmens.presentation.family import families

ROOT = Path(__file__).parent.parent
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def examples(page):
    return re.findall(
        r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for example in examples(page):
        exec(compile(example, page.name, "exec"), namespace)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:\s]+)(?:#[^)]*)?\)", page.read_text(encoding="utf-8"))
    assert not [target for target in targets if not (page.parent / target).exists()]


def test_the_dask_example_runs_as_a_script(tmp_path):
    page = (ROOT / "docs" / "large-jobs.md").read_text(encoding="utf-8")
    script = tmp_path / "estate.py"
    script.write_text(re.search(r"^```py\n(.*?)^```", page, re.DOTALL | re.MULTILINE)[1])
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    assert "Total over 100 rows" in done.stdout


def test_the_command_lines_page_has_every_section_key_and_model_file():
    page = (ROOT / "docs" / "command-line.md").read_text(encoding="utf-8")
    rows = {line.split("`")[1]: line for line in page.splitlines() if line.startswith("| `")}
    for kind, family in families().items():
        for name, section in family.sections.items():
            assert f"`{name}`" in rows[kind]
            _, *keys = inspect.signature(section).parameters
            assert not [key for key in keys if f"`{key}`" not in rows[f"[{name}]"]]
    assert not [path for path in (ROOT / "models").glob("*.toml") if f"`{path.stem}`" not in page]
