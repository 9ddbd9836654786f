"""The California Energy Commission's model (Dobos 2012), as pvlib has it."""

from pvjax.circuits.solvers.parallel import ParallelDiodes
from pvjax.laws.desoto import DESOTO
from pvjax.laws.law import TEMPERATURE, Coefficient, Conditions, Law, Values


def translate(reference: ParallelDiodes, c: Values, at: Conditions) -> ParallelDiodes:
    adjusted = c["alpha_sc"] * (1 - c["Adjust"] / 100)
    return DESOTO.translate(reference, {**c, "alpha_sc": adjusted}, at)


CEC = Law(
    "cec",
    "De Soto's, with the temperature coefficient of the current lowered by Adjust percent",
    translate,
    (*DESOTO.coefficients, Coefficient("Adjust", "%", 0.0, 20.0, TEMPERATURE)),
)
