"""How many qubits an exported pulse acts on."""

import numpy as np

from qgen._transcription.transcription import Transcription


def qubit_count(form: Transcription) -> int:
    """A gate's own, so that a coupler or a cavity is not counted."""
    count, levels = len(form.start.kets), form.space.levels
    if form.start.is_gate and count > 1 and count.bit_count() == 1:
        return count.bit_length() - 1
    if form.space.dims or levels.bit_count() != 1 or form.device is None:
        return len(form.space.dims or "1")
    # Without dims, Pauli strings tell. Unlike a ladder, they act on every level alike.
    sizes = np.abs(form.device.hamiltonian.matrices[1:]) * (1 - np.eye(levels))
    are_qubits = all(np.allclose(each.sum(axis=0), each.sum() / levels, atol=0) for each in sizes)
    return levels.bit_length() - 1 if are_qubits else 1
