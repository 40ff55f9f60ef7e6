"""The costs of a pulse that depend on its controls alone.

Each is a rate in time. It may be any smooth function of the lengths of the amplitudes u and of
their rate of change. Any potential V in it is left to the terms that depend on the state.
"""

from . import device, lifted

COSTS = {
    "device": device.lagrangian,
    "lifted": lifted.lagrangian,
}
