"""The examples in the docstrings, the manual and ``examples/`` run."""

import doctest
import importlib
import pkgutil
import re
import runpy

import numpy as np
import pytest
from support import ROOT

import cqp

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_docstrings_examples_give_what_they_show():
    names = [
        "cqp",
        *(f"cqp.{module.name}" for module in pkgutil.iter_modules(cqp.__path__) if module.name != "torch"),
    ]
    outcomes = [
        doctest.testmod(importlib.import_module(name), extraglobs={"cqp": cqp, "np": np}) for name in names
    ]
    assert sum(outcome.failed for outcome in outcomes) == 0 < sum(outcome.attempted for outcome in outcomes)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_pages_python_runs_and_its_links_lead_somewhere(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    text, names = page.read_text(encoding="utf-8"), {}
    for block in re.findall(r"(?s)```python\n(.*?)```", text):
        exec(compile(block, page.name, "exec"), names)
    links = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", text)
    assert [link for link in links if not (page.parent / link).exists()] == []


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.name)
def test_an_example_runs(path, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(path), run_name="__main__")
    assert "iterations" in capsys.readouterr().out
