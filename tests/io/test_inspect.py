import re
from dataclasses import fields
from pathlib import Path

import click
from click.testing import CliRunner

from pvjax.cli.inspect import inspect
from pvjax.cli.reading import reading_options
from pvjax.io import read
from pvjax.io.layouts import TABLE_LAYOUTS, TEXT_LAYOUTS
from pvjax.io.options import Options, ReadKeywords
from tests.io.curve_texts import DIM, LIGHT, V, rows

ROOT = Path(__file__).parents[2]


def test_inspect_says_what_was_understood(tmp_path):
    text = "Sample;a\x1b[2Jb\nTemperature;298,15 K\nid;U (mV);J\n"
    text += (
        rows("x\x1b[31m", 1e3 * V, -LIGHT, sep=";") + rows("y", 1e3 * V, -DIM, sep=";")
    ).replace(".", ",")
    (tmp_path / "a.txt").write_text(text + "y;640\n")
    shown = CliRunner().invoke(inspect, [str(tmp_path / "a.txt")], color=True).stdout
    assert "\x1b" not in shown
    for part in (
        "a.txt: 2 curves",
        "separated by semicolons, decimal comma",
        "'U (mV)' in mV",
        "'J' in A/cm2, assumed; sign reversed",
        "by 'id'",
        "25 C",
        r"a\x1b[2Jb",
        "per_cm2",
        "line 68 is cut short",
    ):
        assert part in shown


def test_only_the_options_given_are_passed_on():
    @click.command()
    @reading_options
    @click.option("--own")
    def command(own, reading):
        given.append((own, reading))

    given = []
    arguments = "--own x --cells 2 --temperature 0 --no-split --current-sign -1 --id-column a"
    for line in ("", arguments):
        CliRunner().invoke(command, line, catch_exceptions=False)
    reading = {"cells_in_series": 2, "temperature": 0, "current_sign": -1}
    assert given == [(None, {}), ("x", reading | {"split": False, "id_column": ("a",)})]


def test_every_option_layout_and_flag_is_offered_and_documented():
    manual = (ROOT / "docs" / "input.md").read_text()
    offered = {param.name: param.opts[0] for param in inspect.params[1:]}
    assert offered.keys() == {field.name for field in fields(Options)}
    assert offered.keys() == ReadKeywords.__annotations__.keys()
    assert all(f" {name} (" in read.__doc__ for name in offered)
    source = "".join(path.read_text() for path in (ROOT / "pvjax" / "io").rglob("*.py"))
    flags = set(re.findall(r"\bFlag\.(\w+)", source))
    assert len(flags) > 5
    for name in (*offered.values(), *TABLE_LAYOUTS, *TEXT_LAYOUTS, *flags):
        assert f"`{name}" in manual
