"""Physical and statistical constants that several packages use."""

VOLTS_PER_KELVIN = 1.380649e-23 / 1.602176634e-19  # k / q, exact in the SI
ZERO_CELSIUS = 273.15  # [K]
# A normal variable's standard deviation over its median absolute deviation: 1 / ppf(0.75).
MAD_TO_SIGMA = 1.4826
# A second difference of white noise has 6 times its variance. This is for its median size.
SECOND_DIFFERENCE_TO_SIGMA = 1 / (0.6745 * 6**0.5)
# No reading is this large. Instruments write 9.9e37 for one that is past their range.
OVERFLOW_MARKER = 1e30
