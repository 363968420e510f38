"""A digest of Python source that an edit to a comment, a docstring or the layout leaves alone."""

import ast
from pathlib import Path

import xxhash


def source_digest(file: Path) -> bytes:
    """A file that does not parse is digested as it stands."""
    content = file.read_bytes()
    try:
        tree = ast.parse(content)
    except (SyntaxError, ValueError):
        return xxhash.xxh3_128_digest(content)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef):
            node.body = [one for one in node.body if not _is_docstring(one)]
    return xxhash.xxh3_128_digest(ast.dump(tree).encode())


def _is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)
