"""Physical constants, in SI units."""

import math

SPEED_OF_LIGHT = 299_792_458.0
MU_0 = 1.25663706212e-6
ETA_0 = MU_0 * SPEED_OF_LIGHT
EPSILON_0 = 1 / (ETA_0 * SPEED_OF_LIGHT)
WAVENUMBER_PER_HZ = 2 * math.pi / SPEED_OF_LIGHT
REFERENCE_IMPEDANCE = 50.0

#: How many characteristic modes a study lists. Sixteen are the first four sets of a sphere.
DEFAULT_MODES, MAX_MODES = 16, 200
