"""The largest inputs that are accepted. docs/problem-files.md lists them, with the reasons."""

DIMENSION = 63
STEPS = 5000
BAND_SIZE = 4_000_000  # steps * n^2, which sets the solver's memory
OBSTACLES = 2000
WAYPOINTS = 1000
STARTS = 10_000
SHARPNESS = 1000
MAGNITUDE = 1e100
DURATION = 1e30
FILE_BYTES = 4 * 2**20
FORMULA_TOKENS = 1000
FORMULA_NESTING = 40
FORMULA_DERIVATIVES = 6000  # second derivatives, summed over the formula's operations

# In the Fubini-Study metric, where orthogonal states are pi/2 apart.
STEP_ANGLE = 1.2
