"""The docs' code and links, and the rule that the engine stands alone."""

import ast
import re

import pytest

from tests.service.harness import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def python_in(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_readmes_client_is_the_example_that_the_client_tests_run():
    assert python_in("README.md")[0] in (ROOT / "examples/stream.py").read_text()


@pytest.mark.parametrize(
    ("page", "printed"),
    [
        ("README.md", r"3\d beats, [67]\d a minute, tracking"),
        ("docs/library.md", r"tracking"),
        ("docs/cycles.md", r"5: out \d.\d s, size [01].\d\d"),
        ("docs/repairs.md", r"clock_wraps"),
        ("docs/tethering.md", r"verdict='aligned'"),
    ],
)
def test_library_examples_run(capsys, page, printed):
    for code in python_in(page)[page == "README.md" :]:  # its first needs a server
        exec(code, {})
    assert re.search(printed, capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_engine_imports_nothing_of_the_service():
    imported = set()
    for path in (ROOT / "rope_engine").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.module:
                imported.add(node.module.split(".")[0])
    assert "numpy" in imported
    assert not imported & {"service", "fastapi", "starlette", "asyncio"}
