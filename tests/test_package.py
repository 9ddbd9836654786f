"""The public surface, the layers, and what importing costs."""

import ast
import inspect
import json
import re
import subprocess
import sys
from pathlib import Path

import click

import pvjax
from pvjax.circuits.models import MODELS
from pvjax.cli import main
from pvjax.datasheet.methods import METHODS
from pvjax.laws.catalogue import LAWS

ROOT = Path(__file__).parents[1]

# A package imports only from the rows below its own.
LAYERS = [
    {"__init__", "__main__"},
    {"cli"},
    {"report"},
    {"study"},
    {"calibration", "streaming"},
    {"datasheet"},
    {"fitting", "datasets"},
    {"io", "runtime", "plot"},
    {"laws"},
    {"circuits", "optimize", "curves"},
    {"backend", "cache"},
    {"errors"},
]


def surface():
    """Every public name with its arguments, every flag, and every search with its settings."""

    def arguments(function):
        parameters = inspect.signature(function).parameters.values()
        return [str(p.replace(annotation=p.empty)) for p in parameters if p.name != "self"]

    def methods(owner, names):
        return {f"{owner.__name__}.{name}": getattr(owner, name) for name in names.split()}

    classes = ("Curves", "InputError", "Model")
    found = {name: getattr(pvjax, name) for name in pvjax.__all__ if name not in classes}
    for name in ("datasets", "plot"):
        package = getattr(pvjax, name)
        found |= {f"{name}.{member}": getattr(package, member) for member in package.__all__}
    found |= methods(pvjax.Curves, "from_arrays points to_frame")
    found |= methods(pvjax.Model, "output starts guess spice")
    found |= methods(pvjax.Module, "from_fit from_pvlib load save predict curves circuit to_pvlib")
    lines = {name: arguments(function) for name, function in found.items()}
    lines["read options"] = list(inspect.signature(pvjax.io.options.Options).parameters)
    for name, command in main.commands.items():
        options = [option for option in command.params if isinstance(option, click.Option)]
        lines[f"pvjax {name}"] = [
            flag for option in options for flag in option.opts + option.secondary_opts
        ]
    for name in pvjax.searches()["name"]:
        lines[f"search {name}"] = list(vars(pvjax.search(name)))
    none = pvjax.datasets.classic()[:0]
    lines["columns"] = list(pvjax.fit(none))
    for name in MODELS.keys() - {"sdm"}:
        lines[f"columns of {name}"] = list(pvjax.fit(none, model=name))
    lines["methods"] = list(METHODS)
    for name, law in LAWS.items():
        lines[f"law {name}"] = [coefficient.name for coefficient in law.coefficients]
    return {name: " ".join(words) for name, words in lines.items()}


def test_the_public_surface_is_the_pinned_one():
    """Add to `surface.json` freely. What is in it has been released, and stays."""
    assert surface() == json.loads((ROOT / "tests" / "surface.json").read_text())


def test_imports_follow_the_layers():
    depth = {name: k for k, layer in enumerate(LAYERS) for name in layer}
    for path in (ROOT / "pvjax").rglob("*.py"):
        own = path.relative_to(ROOT / "pvjax").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("pvjax."):
                other = node.module.split(".")[1]
                assert other == own or depth[other] > depth[own], f"{path} imports {node.module}"


def test_importing_changes_no_setting_and_starts_no_back_end():
    script = (
        "import jax; before = dict(jax.config.values)\n"
        "import pvjax; [getattr(pvjax, name) for name in pvjax.__all__]; pvjax.searches()\n"
        "assert {name: jax.config.values[name] for name in before} == before\n"
        "jax.config.update('jax_num_cpu_devices', 2); print(len(jax.devices('cpu')))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "2"


def test_help_loads_neither_jax_nor_pandas_and_every_command_has_an_example():
    script = (
        "import sys; from pvjax.cli import main\n"
        "for name in ['', *main.commands]: main([*name.split(), '-h'], standalone_mode=False)\n"
        "assert not {'jax', 'numpy', 'pandas'} & set(sys.modules)"
    )
    helps = subprocess.check_output([sys.executable, "-c", script], text=True).split("Usage:")[2:]
    for name, text in zip(main.commands, helps, strict=True):
        assert re.search(rf"Examples?:\n.*pvjax {name}", text), name
