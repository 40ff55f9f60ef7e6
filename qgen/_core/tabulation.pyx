"""A potential's kernel, called from Python."""

import numpy

from qgen._core.descriptions cimport doubles
from qgen._core.interface cimport PotentialKernel, contents


def tabulate(kernel, parameters, double smoothing, inputs):
    """The jets (entries, count) at inputs (observables + 2, count). See PotentialKernel."""
    rows, count = inputs.shape
    jets = numpy.empty((rows * (rows - 1) // 2, count))
    (<PotentialKernel> contents(kernel))(
        doubles(parameters, -1), smoothing, count, doubles(inputs, rows * count), doubles(jets, -1)
    )
    return jets
