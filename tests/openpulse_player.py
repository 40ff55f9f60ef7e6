"""Plays OpenPulse text on a simulated laboratory. It uses nothing of qgen.

It knows the specification's carrier: a port whose frame has the frequency w emits
Re[s exp(i w t)] for a sample s, and holds each sample for its dt.
"""

from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import openpulse
from openpulse import ast
from scipy.integrate import solve_ivp
from scipy.linalg import expm


def line(effect):
    """A port without a carrier. What it emits multiplies an operator, or is a function's input."""
    return lambda s, t: effect(s.real) if callable(effect) else s.real * effect


def carrier(frequency, operator):
    """In the laboratory's frame, with no approximation."""
    return lambda s, t: (s * np.exp(1j * frequency * t)).real * operator


def drive(lowering):
    """A carrier times (lowering + its adjoint), seen from the frame that turns with it. There the
    lowering operator gains exp(-i w t), and of Re[s exp(i w t)] only s/2 then stands still."""
    return lambda s, t: (s * lowering + np.conj(s * lowering).T) / 2


class Laboratory(NamedTuple):
    drift: Any
    ports: list
    dt: float
    is_timed: bool = False
    collapse: tuple = ()


class Program(NamedTuple):
    waveforms: list  # of each port, in the units of the Hamiltonian
    qubits: list
    z_rotations: dict  # by qubit


def number(node):
    if isinstance(node, ast.BinaryExpression):
        return number(node.lhs) + {"+": 1, "-": -1}[node.op.name] * number(node.rhs)
    if isinstance(node, ast.UnaryExpression):
        return -number(node.expression)
    return node.value * (1j if isinstance(node, ast.ImaginaryLiteral) else 1)


def read(text):
    statements = openpulse.parse(text).statements

    def named(kind):
        return [each for each in statements if type(each).__name__ == kind]

    constants = {c.identifier.name: number(c.init_expression) for c in named("ConstantDeclaration")}
    (calibration,), (definition,) = named("CalibrationStatement"), named("CalibrationDefinition")
    declared = {each.identifier.name: each.init_expression for each in calibration.body}
    waveforms = {}
    for statement in definition.body:
        assert statement.expression.name.name == "play"
        frame, waveform = (declared[each.name] for each in statement.expression.arguments)
        port, _, phase = frame.arguments
        index = int(port.name.removeprefix("port_"))
        samples = np.array([*map(number, waveform.values)])
        assert np.abs(samples).max() <= 1 + 1e-15
        waveforms[index] = constants[f"full_scale_{index}"] * samples * np.exp(1j * number(phase))
    gates = [each for each in named("QuantumGate") if each.name.name == "rz"]
    return Program(
        [waveforms[index] for index in range(len(waveforms))],
        [each.name for each in definition.qubits],
        {each.qubits[0].name: number(each.arguments[0]) for each in gates},
    )


def _steps(program, laboratory):
    """The Hamiltonian of each sample, as a function of the time."""
    for samples in np.transpose(program.waveforms):
        pairs = list(zip(laboratory.ports, samples, strict=True))
        yield lambda t, pairs=pairs: laboratory.drift + sum(port(s, t) for port, s in pairs)


def play(program, laboratory, kets):
    """What becomes of the columns."""
    dt, kets = laboratory.dt, kets + 0j
    for k, hamiltonian in enumerate(_steps(program, laboratory)):
        if laboratory.is_timed:
            kets = solve_ivp(
                lambda t, y, at=hamiltonian: (-1j * at(t) @ y.reshape(len(at(t)), -1)).ravel(),
                (k * dt, k * dt + dt), kets.ravel(), "DOP853", rtol=1e-11, atol=1e-13,
            ).y[:, -1].reshape(kets.shape)  # fmt: skip
        else:
            kets = expm(-1j * dt * hamiltonian(0)) @ kets
    return kets


def play_with_loss(program, laboratory, density):
    """Of one density matrix, or of a stack."""
    one = np.eye(density.shape[-1])
    vector = density.reshape(-1, one.size).T
    for hamiltonian in _steps(program, laboratory):
        leaky = hamiltonian(0) - 0.5j * sum(c.conj().T @ c for c in laboratory.collapse)
        rate = -1j * np.kron(leaky, one) + 1j * np.kron(one, leaky.conj())
        rate += sum(np.kron(c, c.conj()) for c in laboratory.collapse)
        vector = expm(laboratory.dt * rate) @ vector
    return vector.T.reshape(density.shape)


def gate_infidelity(program, laboratory, gate, levels):
    """With the program's own rz gates, and no others."""
    unitary = play(program, laboratory, np.eye(len(laboratory.drift))[:, levels])[levels]
    if program.z_rotations:
        angles = (program.z_rotations[qubit] for qubit in program.qubits)
        unitary = (
            reduce(np.kron, (np.exp([-0.5j * z, 0.5j * z]) for z in angles))[:, None] * unitary
        )
    return 1 - abs(np.vdot(gate, unitary) / len(gate)) ** 2


def state_infidelity(program, laboratory, start, end):
    if not laboratory.collapse:
        return 1 - abs(np.vdot(end, play(program, laboratory, start[:, None]))) ** 2
    density = play_with_loss(program, laboratory, np.outer(start, start.conj()))
    if end.ndim == 2:
        return np.linalg.norm(density - end) ** 2 / 2
    return 1 - np.vdot(end, density @ end).real
