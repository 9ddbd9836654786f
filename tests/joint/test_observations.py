"""The joint fit knows its data only through `Observations`."""

import re
from pathlib import Path
from typing import ClassVar

import numpy as np
import pytest

import pvjax
from pvjax.joint.estimate import full_fit, jackknife, select_law
from pvjax.joint.observations import KeyPointFeatures
from pvjax.joint.observations.base import Observations
from pvjax.joint.outliers import screen
from pvjax.joint.prior import ParameterPrior
from pvjax.laws.desoto import DESOTO as LAW
from pvjax.laws.reference import ModuleScale
from tests.calibration.simulation import CELLS, DESOTO, key_points, scattered


class MaximumPowerPoints(Observations):
    """A kind with neither Isc nor Voc: ln Imp and ln Vmp."""

    required, redundant = ("i_mp", "v_mp"), []
    from_key_points: ClassVar = np.array([[1, 0, 0, 0, 1, 0], [0, 1, 0, 0, 0, 1]])

    @classmethod
    def from_columns(cls, columns, own_fits):
        return cls.unweighted(columns, np.log([columns[name] for name in cls.required]).T)

    def predict(self, packed):
        features, jacobian = KeyPointFeatures.predict(packed)
        return features @ self.from_key_points.T, self.from_key_points @ jacobian

    def importance(self, scatter):
        return np.ones_like(scatter)

    def rough_scale(self, cells):
        i_mp, v_mp = np.exp(self.features.T)
        return ModuleScale(1070 * np.median(i_mp / self.irradiance), 1.3 * np.median(v_mp), cells)

    def brightness(self):
        return self.features[:, 0]

    def outlier_reasons(self, far):
        return {"off the maximum": far.any(axis=1)}

    def key_point_errors(self, residuals):
        return dict(zip(self.required, residuals.T, strict=True))


def test_another_kind_of_observation_is_screened_and_fitted():
    truth = key_points(DESOTO, *scattered(60))
    columns = {name: truth[name].to_numpy(copy=True) for name in truth}
    columns["v_mp"][7] *= 0.7
    rows = MaximumPowerPoints.from_columns(columns, own_fits=False)
    scale = rows.rough_scale(CELLS)
    screening = screen(rows, scale)
    assert list(np.flatnonzero(screening.reasons["off the maximum"])) == [7]

    rows = screening.weighted(screening.taper_weight)
    prior, theta, _ = select_law([ParameterPrior.typical(LAW, 1, scale)], rows)
    prior, fit = full_fit(prior, theta, rows)
    assert np.isfinite(jackknife(prior, fit, rows)).all()
    module = pvjax.Module("desoto", prior.values(fit.theta[0]))
    predicted = module.predict(truth["irradiance"], truth["temperature"])
    assert list(predicted["p_mp"]) == pytest.approx(list(truth["p_mp"]), rel=2e-3)


def test_only_the_observations_know_which_feature_is_which():
    for path in Path(pvjax.__file__).parent.rglob("*.py"):
        indexes = re.search(r"\[:, \[?(I_SC|V_OC|P_MP)\b", path.read_text("utf-8"))
        assert path.parent.name == "observations" or not indexes, path
