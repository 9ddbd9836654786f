"""The circuits that can be fitted, by name."""

import math
from typing import Any

from pvjax.circuits.model import Model, Parallel
from pvjax.circuits.models.capacitive import Capacitive
from pvjax.circuits.models.mazhari import Mazhari
from pvjax.circuits.models.mddm import ModifiedDoubleDiode
from pvjax.circuits.models.multi import MultiDiode
from pvjax.circuits.models.nishioka import Nishioka
from pvjax.circuits.models.shade.substrings import Substrings
from pvjax.circuits.models.thin_film import ThinFilm
from pvjax.errors import InputError, unknown

_NO_SHUNT, _NO_SERIES = ("resistance_shunt", math.inf), ("resistance_series", 0.0)

MODELS: dict[str, Model] = {
    model.name: model
    for model in (
        Parallel("ideal", "One diode, no resistances", absent=(_NO_SERIES, _NO_SHUNT)),
        Parallel("series", "One diode and a series resistance", absent=(_NO_SHUNT,)),
        Parallel("sdm", "One diode, series and shunt resistances"),
        Parallel("ddm", "Two diodes, series and shunt resistances", diodes=2),
        Parallel("tdm", "Three diodes, series and shunt resistances", diodes=3),
        ModifiedDoubleDiode(),
        Nishioka(),
        MultiDiode(),
        Mazhari(),
        ThinFilm(),
        Capacitive(),
        Substrings(),
    )
}
# What `auto` chooses from, simplest first; each contains the one before.
PARALLEL = tuple(name for name, model in MODELS.items() if isinstance(model, Parallel))


def model_of(given: Any, others: tuple[str, ...] = ()) -> Model:
    """The model with this name, or the user's own. `others` are further names to suggest."""
    if isinstance(given, Model):
        return given
    if isinstance(given, type) and issubclass(given, Model):
        raise InputError(f"Give an instance as the model: {given.__name__}().")
    name, colon, options = given.partition(":") if isinstance(given, str) else ("", "", "")
    if name not in MODELS:
        raise unknown("model", given, [*MODELS, *others])
    return MODELS[name].with_options(options) if colon else MODELS[name]
