"""Test modules share code through `helpers`, and never import each other."""

import ast

from helpers.environment import ROOT


def imported_names(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            for alias in node.names:
                yield from f"{getattr(node, 'module', '')}.{alias.name}".split(".")


def test_no_test_module_imports_another():
    paths = list((ROOT / "tests").rglob("*.py"))
    tests = {path.stem for path in paths if path.stem.startswith("test_")} | {"conftest"}
    assert "test_layout" in tests
    assert [(path, name) for path in paths for name in imported_names(path) if name in tests] == []
