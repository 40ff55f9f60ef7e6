"""The largest inputs that are accepted. docs/problem-files.md lists them, with the reasons."""

DIMENSION = 63
DEVICE_DIMENSION = 255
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
FORMULA_OPERATIONS = 20_000  # real ones, once complex numbers are written out
FORMULA_BRANCHES = 40
FORMULA_DERIVATIVES = 6000  # second derivatives, summed over the formula's operations
KET_TERMS = 32  # of a ket in a Lagrangian, once it is multiplied out
BRAKETS = 64  # real ones, that a Lagrangian reads

# In the Fubini-Study metric, where orthogonal states are pi/2 apart.
STEP_ANGLE = 1.2

LIFTED_DIMENSION = 15
CONTROLS = 64
DEFINITIONS = 200  # parameters, and operators
TERMS = 256  # of a Hamiltonian
TERM_SHAPES = 32  # formulas for their coefficients that differ by more than names and numbers
EXPONENTIALS = 400_000  # in one pass over a pulse whose Hamiltonian depends on the time
# For a device with an ensemble, sensitivities or loss, whose Hessian is dense.
MEMBERS = 4096
INSENSITIVE = 8
FREE_PARAMETERS = 16
MEMBER_SIZE = 1024  # the real numbers in a state, with its sensitivities
MEMBER_ENTRIES = 2**24  # members * terms * that size squared
MEMBER_NUMBERS = 6 * 10**7  # in their paths, Jacobians and propagators
DENSE_UNKNOWNS = 2400  # steps * controls
RESPONSE_ORDER = 12
RESPONSE_SPEED = 1e7  # a pole * the duration
RESPONSE_PIECES = 200_000  # steps * the places within a step at which a measured response bends
SPECTRUM_NUMBERS = 2 * 10**7  # frequencies at which the spectrum is limited * steps * controls
NOISE_SOURCES = 8
NOISE_LEVELS = 32
NOISE_PHASE = 1e5  # radians: a band's upper end * the duration
NOISE_MOMENTS = 10  # of one source, in a step
NOISE_NUMBERS = 6 * 10**7  # in the Jacobian of its errors
SCAN_POINTS = 100_000
EXPORTED_SAMPLES = 100_000
DRIFT_ANGLE = 1e5  # radians in one step; beyond it the propagator loses digits
SERIES_ANGLE = 2e3  # the same where each radian costs a term of a series
INFIDELITY = 1e-12
GATE_ENTRIES = 1024  # size * levels
DEVICE_RESULT = 2**24  # steps * levels^2, which sets the memory of a device's result
JACOBIAN_SIZE = 2 * 10**7  # steps * controls * (2 * levels * size + controls + 64)
# For the kernel that is compiled for each n, which closed loops and the lifted method need.
GATE_COORDINATES = 256  # size * (2 * levels - size)
RICCATI_SIZE = 2 * 10**8  # steps * (coordinates + 2 * controls)^2
REGION_PIECES = 500
MARCHING_SIZE = 10**8  # complex numbers in a motion's result
SAMPLES = 10**7
ITERATIONS = 10_000  # in one step of a controller

EXPLICIT_DIMENSION = 4  # and one less with a Lagrangian of one's own
EXPLICIT_POTENTIALS = 400  # terms of V * levels^2
EXPLICIT_TERMS = 2 * 10**8  # in the tree of one matrix
