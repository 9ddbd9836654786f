"""Load a package's public names on first use, from the list in its `__init__.pyi`.

Type checkers and editors read that same file, so each public name is written down once.
"""

import ast
from collections.abc import Callable
from importlib import import_module
from importlib.resources import files
from typing import Any


def load_on_use(package: str) -> tuple[Callable[[str], Any], Callable, list[str]]:
    """The package's `__getattr__`, `__dir__` and `__all__`. Subpackages are not in `__all__`."""
    stub = ast.parse((files(package) / "__init__.pyi").read_text(encoding="utf-8"))
    imports = [node for node in stub.body if isinstance(node, ast.ImportFrom)]
    homes = {alias.name: str(node.module) for node in imports for alias in node.names}

    def load(name: str) -> Any:
        if name not in homes:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        if homes[name] == package:
            return import_module(f"{package}.{name}")
        return getattr(import_module(homes[name]), name)

    variables = [ast.unparse(node.target) for node in stub.body if isinstance(node, ast.AnnAssign)]
    exported = sorted(name for name in homes if homes[name] != package)
    return load, lambda: [*homes, *variables], exported
