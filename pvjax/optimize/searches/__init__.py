"""The registry of searches. Each family is a package that lists its `ENTRIES`."""

from functools import cache
from importlib import import_module
from pkgutil import iter_modules

from pvjax.optimize.searches.entry import Entry


@cache
def families() -> dict[str, list[Entry]]:
    """The entries of each family. Imported on first use, since the default fit needs none."""
    packages = [module.name for module in iter_modules(__path__) if module.ispkg]
    return {name: import_module(f"{__name__}.{name}").ENTRIES for name in packages}


def registry() -> dict[str, Entry]:
    """Every search by name."""
    return {entry.name: entry for entries in families().values() for entry in entries}
