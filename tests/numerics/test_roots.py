"""Root finders, against SciPy and closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import wrightomega

from pvjax.numerics.roots import falling_root, find_minimum, find_root, implicit, wright_omega

pytestmark = pytest.mark.usefixtures("x64")


def test_the_approximation_of_wrights_omega_is_within_its_stated_errors():
    below, above = np.linspace(-50, 1, 2001), np.geomspace(1, 1e6, 2001)
    np.testing.assert_allclose(wright_omega(below), wrightomega(below), rtol=0, atol=0.0195)
    np.testing.assert_allclose(wright_omega(above), wrightomega(above), rtol=0.0195)


def test_a_root_and_its_derivatives_agree_with_a_closed_form():
    @implicit(lambda x, given, rate: given - jnp.exp(rate * x))
    def logarithm(given, rate):
        return falling_root(lambda x: given - jnp.exp(rate * x), 9.0, -10.0, 10.0, 40)

    assert logarithm(3.0, 2.0) == pytest.approx(np.log(3) / 2, rel=1e-12)
    assert jax.grad(logarithm, 1)(3.0, 2.0) == pytest.approx(-np.log(3) / 4, rel=1e-12)
    assert jax.hessian(logarithm)(3.0, 2.0) == pytest.approx(-1 / 18, rel=1e-12)


def test_a_bracket_without_a_root_is_reported():
    inside, outside = (find_root(lambda x: x**3 - 2, 0, high) for high in (2, 1))
    assert inside.found and inside.x == pytest.approx(2 ** (1 / 3), rel=1e-11)
    assert not outside.found and outside.x == 1
    assert find_minimum(lambda x: (x - 0.3) ** 2, 0, 1) == pytest.approx(0.3, abs=1e-7)
