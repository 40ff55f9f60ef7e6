"""A pulse as OpenPulse text, the pulse grammar of OpenQASM 3."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qgen import _limits as limits
from qgen._arrays import Complexes, Reals
from qgen._errors import InputError, note, refusal
from qgen._problem import values
from qgen._problem.instrument import control_indices
from qgen._transcription.channels import signals
from qgen._transcription.transcription import Transcription

from .clocking import Clocking, clocked, replayed, replayed_plan
from .ports import Port, ports
from .qubits import qubit_count

_NOTICEABLY = 1.01  # times the designed infidelity


class Designed(NamedTuple):
    """A closed loop has no infidelity, and only a gate up to Z rotations has their angles."""

    hamiltonians: Complexes
    controls: Reals | None
    infidelity: float | None
    z_angles: Reals | None


class Options(NamedTuple):
    """Those of `to_openpulse`, as they were given."""

    pairs: Any
    full_scale: Any
    dt: Any
    granularity: Any
    qubits: Any
    conjugate: Any


def openpulse_text(form: Transcription, designed: Designed, options: Options) -> str:
    """A user's names stand only in comments, so none can become code."""
    named = signals(form, designed.hamiltonians, designed.controls)
    names, pulse = [name for name, _ in named], np.column_stack([row for _, row in named])
    if not np.isfinite(pulse).all():
        raise InputError("the pulse is not finite, so it cannot be exported")
    found = ports(
        form, names, None if options.pairs is None else _checked_pairs(options.pairs, names)
    )
    scales, qubits = _given_scales(options.full_scale, names, found), _qubits(form, options.qubits)
    dt = None if options.dt is None else float(values.positive_number(options.dt, "dt"))
    granularity = values.whole_number(options.granularity, "granularity", 1, limits.STEPS)
    clocking = Clocking.of(form.step, len(pulse), dt, granularity)
    if clocking.samples != len(pulse) or abs(clocking.dt / form.step - 1) > 1e-12:
        pulse = clocked(form, pulse, found, clocking)
        designed = _as_exported(form, designed, pulse, clocking)
    if values.flag(options.conjugate, "conjugate"):
        found = [port.conjugate() for port in found]
    scales = [_scale(form, names, pulse, *pair) for pair in zip(found, scales, strict=True)]
    lines = [
        "OPENQASM 3.0;",
        'defcalgrammar "openpulse";',
        "",
        "// Each port's dt must be sample_time, which is in the problem's unit of time.",
        f"const float sample_time = {float(clocking.dt)!r};",
    ]
    if designed.infidelity is not None:
        lines.append(f"// On the model, these samples have infidelity = {designed.infidelity!r}")
    for index, (port, scale) in enumerate(zip(found, scales, strict=True)):
        lines.append(f"// full_scale_{index} * samples_{index} = {port.formula(names)}")
        if port.carrier:
            cycles = port.carrier / (2 * np.pi)
            lines.append(f"// Set frame_{index} to {cycles:.9g} cycles in that unit of time.")
        lines.append(f"const float full_scale_{index} = {scale!r};")
    lines += ["", "cal {"]
    for index, (port, scale) in enumerate(zip(found, scales, strict=True)):
        samples = (port.samples(pulse) / scale).tolist()
        rows = ",\n".join(f"        {_literal(sample)}" for sample in samples)
        lines += [
            f"    port port_{index};",
            f"    frame frame_{index} = newframe(port_{index}, 0.0, 0.0);",
            f"    waveform samples_{index} = {{\n{rows}\n    }};",
        ]
    plays = (f"    play(frame_{index}, samples_{index});" for index in range(len(found)))
    lines += ["}", "", f"defcal pulse {', '.join(qubits)} {{", *plays, "}", ""]
    if designed.z_angles is not None:
        turns = zip(designed.z_angles.tolist(), qubits, strict=True)
        lines += [
            "// The gate is the pulse, and then these virtual Z rotations.",
            'include "stdgates.inc";',
        ]
        lines += [
            f"pulse {', '.join(qubits)};",
            *(f"rz({-z!r}) {qubit};" for z, qubit in turns),
            "",
        ]
    return "\n".join(lines)


def _as_exported(
    form: Transcription, designed: Designed, pulse: Reals, clocking: Clocking
) -> Designed:
    if designed.infidelity is None:
        return designed
    if form.device:
        infidelity, z_angles = replayed(form, pulse, clocking.dt)
    else:
        infidelity, z_angles = replayed_plan(form, designed.hamiltonians, clocking), None
    duration = clocking.samples * clocking.dt
    if infidelity > max(_NOTICEABLY * designed.infidelity, form.end.goal or 0, limits.INFIDELITY):
        note(
            "dt",
            f"as exported, in {clocking.samples} samples of {clocking.dt:g}, the infidelity is "
            f"{infidelity:.3g} and not {designed.infidelity:.3g}. To lose nothing, solve a device "
            f"with sample_time = {clocking.dt:g} and duration = {duration:.12g}",
        )
    return designed._replace(infidelity=infidelity, z_angles=z_angles)


def _qubits(form: Transcription, given: Any) -> list[str]:
    count = qubit_count(form)
    listed = range(count) if given is None else values.items(given, "qubits", "numbers", 100)
    numbers = [values.whole_number(each, "qubits", 0, 10**9) for each in listed]
    is_fixed = form.end.z_charges is not None
    if not numbers or len({*numbers}) < len(numbers) or (is_fixed and len(numbers) != count):
        raise refusal("qubits", given, f"{count if is_fixed else 'some'} distinct numbers")
    return [f"${number}" for number in numbers]


def _checked_pairs(given: Any, names: list[str]) -> list[tuple[int, int]]:
    pairs: list[tuple[int, int]] = []
    for index, pair in enumerate(values.items(given, "pairs", "pairs of names", len(names))):
        where = f"pairs[{index}]"
        members = control_indices(values.items(pair, where, "names", 100), names, where)
        if len({*members}) != 2 or len(members) != 2 or any({*members} & {*p} for p in pairs):
            raise refusal(where, pair, "two controls that are in no other pair")
        pairs.append((members[0], members[1]))
    return pairs


def _given_scales(given: Any, names: list[str], found: list[Port]) -> list[Any]:
    """A phase has no scale, so any that is given for one beside its amplitude is not used."""
    if not isinstance(given, Mapping):
        scale = None if given is None else float(values.positive_number(given, "full_scale"))
        return [scale] * len(found)
    indices = control_indices(list(given), names, "full_scale")
    scales = {
        j: values.positive_number(value, f"full_scale.{names[j]}")
        for j, value in zip(indices, given.values(), strict=True)
    }
    chosen = [{scales[j] for j in port.signals or port.members if j in scales} for port in found]
    if any(len(each) > 1 for each in chosen):
        raise refusal("full_scale", given, "one value for both controls of a pair")
    return [next(iter(each), None) for each in chosen]


def _scale(form: Transcription, names: list[str], pulse: Reals, port: Port, given: Any) -> float:
    peak = float(np.abs(port.samples(pulse)).max())
    if given is None:
        allowed = _greatest_modulus(form, port)
        rounded_up = peak * (1 + 1e-15 * len(port.members))
        return allowed if peak <= allowed < np.inf and allowed else rounded_up or 1.0
    if peak > given * (1 + 2e-15):
        shown = " and ".join(names[j][:24] for j in port.members)
        raise refusal("full_scale", given, f"at least {peak:.6g}, the peak of {shown}")
    return float(given)


def _greatest_modulus(form: Transcription, port: Port) -> float:
    """That the limits allow."""
    if form.device is None or not port.signals:
        return np.inf
    limits = form.device.limits
    joint = zip(limits.groups, limits.radii.max(axis=0), strict=True)
    corner = np.linalg.norm(np.abs(form.device.bounds[:, port.signals]).max(axis=0))
    return float(min([corner, *(radius for group, radius in joint if {*port.signals} <= {*group})]))


def _literal(sample: complex) -> str:
    return f"{sample.real!r} {'-' if sample.imag < 0 else '+'} {abs(sample.imag)!r}im"
