"""A pulse as OpenPulse text, the pulse grammar of OpenQASM 3."""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from qgen._arrays import Complexes
from qgen._errors import InputError, refusal
from qgen._problem import values
from qgen._problem.instrument import control_indices
from qgen._transcription.channels import Signals, natural_pairs
from qgen._transcription.transcription import Transcription


class _Waveform(NamedTuple):
    names: list[str]
    full_scale: float
    samples: Complexes


def openpulse_text(form: Transcription, named: Signals, pairs: Any, full_scale: Any) -> str:
    """A user's names stand only in comments, as JSON strings, so none can become code."""
    names = [name for name, _ in named]
    paired = natural_pairs(form, named) if pairs is None else _checked_pairs(pairs, names)
    alone = [(j,) for j in range(len(named)) if not any(j in pair for pair in paired)]
    channels: list[tuple[int, ...]] = sorted([*paired, *alone])
    scales = _given_scales(full_scale, names, channels)
    waveforms = [_waveform(form, named, *pair) for pair in zip(channels, scales, strict=True)]
    lines = [
        "OPENQASM 3.0;",
        'defcalgrammar "openpulse";',
        "",
        "// Each sample is held for sample_time, in the problem's unit of time.",
        f"const float sample_time = {float(form.step)!r};",
    ]
    for index, waveform in enumerate(waveforms):
        meaning = " + i ".join(map(json.dumps, waveform.names))
        lines.append(f"// full_scale_{index} * samples_{index} = {meaning}")
        lines.append(f"const float full_scale_{index} = {waveform.full_scale!r};")
    lines += ["", "cal {"]
    for index, waveform in enumerate(waveforms):
        rows = ",\n".join(f"        {_literal(sample)}" for sample in waveform.samples.tolist())
        lines += [
            f"    port port_{index};",
            f"    frame frame_{index} = newframe(port_{index}, 0.0, 0.0);",
            f"    waveform samples_{index} = {{\n{rows}\n    }};",
        ]
    qubits = ", ".join(f"${index}" for index in range(len(form.space.dims or "1")))
    plays = (f"    play(frame_{index}, samples_{index});" for index in range(len(waveforms)))
    return "\n".join([*lines, "}", "", f"defcal pulse {qubits} {{", *plays, "}", ""])


def _checked_pairs(given: Any, names: list[str]) -> list[tuple[int, int]]:
    pairs: list[tuple[int, int]] = []
    for index, pair in enumerate(values.items(given, "pairs", "pairs of names", len(names))):
        where = f"pairs[{index}]"
        members = control_indices(values.items(pair, where, "names", 100), names, where)
        if len({*members}) != 2 or len(members) != 2 or any({*members} & {*p} for p in pairs):
            raise refusal(where, pair, "two controls that are in no other pair")
        pairs.append((members[0], members[1]))
    return pairs


def _given_scales(given: Any, names: list[str], channels: list[tuple[int, ...]]) -> list[Any]:
    if not isinstance(given, Mapping):
        scale = None if given is None else float(values.positive_number(given, "full_scale"))
        return [scale] * len(channels)
    indices = control_indices(list(given), names, "full_scale")
    scales = {
        j: values.positive_number(value, f"full_scale.{names[j]}")
        for j, value in zip(indices, given.values(), strict=True)
    }
    found = [{scales[j] for j in channel if j in scales} for channel in channels]
    if any(len(each) > 1 for each in found):
        raise refusal("full_scale", given, "one value for both controls of a pair")
    return [next(iter(each), None) for each in found]


def _waveform(
    form: Transcription, named: Signals, channel: tuple[int, ...], scale: float | None
) -> _Waveform:
    names = [named[j][0] for j in channel]
    samples = sum(unit * named[j][1] for unit, j in zip((1 + 0j, 1j), channel, strict=False))
    peak = float(np.abs(samples).max())
    if not np.isfinite(peak):
        raise InputError("the pulse is not finite, so it cannot be exported")
    if scale is None:
        allowed = _greatest_modulus(form, channel)
        scale = (
            max(allowed if np.isfinite(allowed) else 0, peak * (1 + 1e-15 * len(channel))) or 1.0
        )
    elif peak > scale:
        wanted = f"at least {peak:.6g}, the peak of {' and '.join(name[:24] for name in names)}"
        raise refusal("full_scale", scale, wanted)
    return _Waveform(names, float(scale), np.asarray(samples / scale))


def _greatest_modulus(form: Transcription, channel: tuple[int, ...]) -> float:
    """That the limits allow."""
    if form.device is None:
        return np.inf
    limits = form.device.limits
    joint = zip(limits.groups, limits.radii.max(axis=0), strict=True)
    corner = np.linalg.norm(np.abs(form.device.bounds[:, channel]).max(axis=0))
    return float(min([corner, *(radius for group, radius in joint if {*channel} <= {*group})]))


def _literal(sample: complex) -> str:
    return f"{sample.real!r} {'-' if sample.imag < 0 else '+'} {abs(sample.imag)!r}im"
