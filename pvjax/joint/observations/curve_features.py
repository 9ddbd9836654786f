"""Whole curves, each as the key points and the shape of its own fitted circuit."""

from collections.abc import Mapping
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from pvjax.joint.observations.key_points import P_MP, KeyPointFeatures
from pvjax.joint.traced import pack
from pvjax.laws.reference import circuit_in, model_in
from pvjax.schema.columns import circuit_columns

# Of Pmp. A table whose circuits miss its own Pmp by more is of a model with further elements.
_AGREEMENT = 1e-4


class CurveFeatures(KeyPointFeatures):
    """The logarithms of Isc, Voc, Pmp and the fill factor, and I / Isc at five shares of Voc.

    They are taken from the curve's own fit, which averages its points. A wrong reading of a sensor
    then moves Isc or Voc, and does not blur the knee as it would in a mean of currents.
    """

    places: ClassVar = [0, 1, 2, 3, 6, 7, 8, 9, 10]
    # Empirical. Voc counts as much as power, since an error in it moves all of the steep end.
    base_weights: ClassVar = np.array([1.0, 2, 2, 0, 1, 1, 1, 1, 1])

    @classmethod
    def from_columns(cls, columns: Mapping[str, NDArray], own_fits: bool) -> Self | None:
        if not columns.keys() >= {*circuit_columns(model_in(columns).suffixes), "p_mp"}:
            return None
        curves, stated = cls.of_circuits(columns), np.log(columns["p_mp"])
        agrees = np.abs(curves.features[:, P_MP] - stated)[np.isfinite(stated)] < _AGREEMENT
        return curves if own_fits or agrees.all() else None

    @classmethod
    def of_circuits(cls, columns: Mapping[str, NDArray]) -> Self:
        with np.errstate(all="ignore"):
            packed = pack(circuit_in(columns), np)
        return cls.unweighted(columns, cls.predict(packed)[0])
