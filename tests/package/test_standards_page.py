"""The manual's table of clauses names code and tests that exist."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]


def test_every_row_leads_somewhere():
    lines = (ROOT / "docs/standards.md").read_text().splitlines()
    rows = [line.split("|")[1:-1] for line in lines if line.startswith(("| ISO", "| ASTM"))]
    assert len(rows) > 40
    for standard, clause, _, code, test in rows:
        modules, tests = re.findall(r"`(\S+\.py)`", code), re.findall(r"`(\S+\.py)(?:::(\w+))?`", test)
        assert bool(modules) == bool(tests) and test.strip(), (standard, clause)
        assert all((ROOT / "src/stageflow" / module).is_file() for module in modules), code
        assert all(f"def {name}" in (ROOT / "tests" / file).read_text() for file, name in tests), test
