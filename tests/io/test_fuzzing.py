"""Whatever is done to a text, it is read or refused with an `InputError`."""

from contextlib import suppress

import numpy as np
import pytest

from pvjax.errors import InputError
from pvjax.io.inspection import describe
from tests.io.curve_texts import DIM, LIGHT, V, joined, rows
from tests.io.test_native import NREL, SANDIA
from tests.io.test_random_layouts import write

PIECES = [b"", b"\n", b",", b";", b"\t", b'"', b"0", b"-", b"nan", b"1e999", b"[", b"\0", b"\xff"]
PIECES += [b"\nV,I\n", b"\nDate,Time\n", b"\nIsc: 3\nVoc: 1\n", b"\n0,0\n", b"\nCol 1: V\n"]
OTHERS = [
    NREL,
    SANDIA,
    "Isc (mA): 35\nVoc (V): 0.6\nSuns: 0\n" + rows(V, LIGHT, DIM, 25.0, V * LIGHT),
    f"when,{joined(V, ',')}\n" + f"2024-01-01 12:00,{joined(LIGHT, ',')}\n" * 9,
    "Module,Date,Time,Isc,Voc\nA,2024-01-01,12:00,1,2\n\nV,I,T1,T2\n" + rows(V, LIGHT, 3.0, 4.0),
]


@pytest.mark.parametrize("seed", range(10))
def test_damaged_texts(seed, tmp_path):
    rng, path = np.random.default_rng(seed), tmp_path / "scan.csv"
    for turn in range(30):
        content = OTHERS[turn // 2 % len(OTHERS)].encode() if turn % 2 else write(rng)[0]
        for _ in range(rng.integers(1, 6)):
            start = int(len(content) * rng.random() ** 2)  # most can go wrong at the top
            stop = start + rng.choice([0, 1, 5, 60, len(content)], p=[0.3, 0.3, 0.2, 0.15, 0.05])
            content = content[:start] + PIECES[rng.integers(len(PIECES))] + content[stop:]
        path.write_bytes(content)
        with suppress(InputError):
            assert describe(path).startswith("scan.csv: ")
