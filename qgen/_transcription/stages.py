"""What a solver does within each step: its exponentials, and the inputs that they read."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from qgen._arrays import Reals, frozen
from qgen._problem.lines import Line, bends_of
from qgen.symbolic.models.hamiltonian import GAUSS_POINTS, MAGNUS_WEIGHTS

Indices = NDArray[np.intp]
Lines = Sequence[Line | None]

MOST_BENDS = 16  # of a measured response in a step, at which its substeps are still cut
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_NEGLIGIBLE = 1e-9  # of a line's output, in a mode that is left out


class Stages(NamedTuple):
    """A step's inputs are its own controls, then what the lines remember, and then any static
    unknowns. Within a step a line's output is a sum of its inputs, each times a mode.

    Attributes
    ----------
    exponentials, first_exponentials : see Generators in qgen/_core/propagators/coefficients.pxd
    inputs : those of each control, and then of each static unknown
    echoes : for each input that a line remembers, its control, and its weight for each step back
    modes : (members or 1, exponentials, 2, inputs), or None without lines
    """

    exponentials: Reals
    first_exponentials: Indices
    inputs: tuple[tuple[int, ...], ...]
    echoes: tuple[tuple[int, Reals], ...] = ()
    modes: Reals | None = None

    @classmethod
    def plain(cls, steps: int, inputs: int) -> "Stages":
        """With one exponential to a step, as for a Hamiltonian that does not depend on the time."""
        rows, firsts = np.tile([0.0, 0, 1, 0], (steps, 1)), np.arange(steps + 1)
        return cls(frozen(rows), frozen(firsts), tuple((j,) for j in range(inputs)))

    @classmethod
    def of(
        cls,
        step: float,
        substeps: Indices,
        breaks: Reals,
        members: Sequence[Lines],
        controls: int,
        statics: int,
    ) -> "Stages":
        """With the lines of each member, and substeps that are cut at the breaks too."""
        steps = len(substeps)
        bends = bends_of([line for lines in members for line in lines], step, steps)
        if 0 < len(bends) <= MOST_BENDS:
            breaks = np.append(breaks, step * np.add.outer(np.arange(steps), bends))
        if len(bends):  # steps that are alike need fewer modes
            substeps = np.full(steps, substeps.max())
        rows, firsts = exponentials(breaks, step, substeps)
        inputs = [[j] for j in range(controls)]
        if not members[0]:
            return cls.plain(steps, controls + statics)._replace(
                exponentials=rows, first_exponentials=firsts
            )
        members = members[: 1 if len({*members}) == 1 else None]
        within = rows[:, :2] / step - np.repeat(np.arange(steps), np.diff(firsts))[:, None]
        _, examples, kinds = np.unique(
            within.round(10), axis=0, return_index=True, return_inverse=True
        )
        echoes: list[tuple[int, Reals]] = []
        modes = [np.ones((len(members), len(examples), 2))] * controls
        for j in (j for j in range(controls) if members[0][j]):
            responses = np.array(
                [_on_substeps(lines[j], step, steps, within[examples]) for lines in members]
            )
            modes[j] = responses[..., 0]
            for mode, weights in zip(*_factorised(responses), strict=True):
                inputs[j].append(len(modes))
                modes.append(mode)
                echoes.append((j, weights))
        inputs += ([len(modes) + index] for index in range(statics))
        table = np.stack([*modes, *[np.ones_like(modes[0])] * statics], axis=-1)[:, kinds.ravel()]
        return cls(rows, firsts, tuple(map(tuple, inputs)), tuple(echoes), frozen(table))


def _on_substeps(line: Line | None, step: float, steps: int, points: Reals) -> Reals:
    """(substeps, 2, steps back): a line's response to one sample, at each one's Gauss points.
    It is that of the nearest straight line over the substep, so that a bend within it counts."""
    assert line is not None
    # Both exponentials of a substep have the same points.
    points, kinds = np.unique(points, axis=0, return_inverse=True)
    widths = (points[:, 1] - points[:, 0]) / (GAUSS_POINTS[1] - GAUSS_POINTS[0])
    bends, fits, offsets = line.bends(step, steps), [], []
    for first, width in zip(points[:, 0] - GAUSS_POINTS[0] * widths, widths, strict=True):
        cuts = np.unique(np.append([0, 1], ((bends - first) / width).clip(0, 1)))
        shares = (cuts[:-1, None] + np.outer(np.diff(cuts), (_NODES + 1) / 2)).ravel()
        weights = np.outer(np.diff(cuts), _WEIGHTS / 2).ravel()
        fits.append(weights * (1 + 12 * np.outer(np.subtract(GAUSS_POINTS, 0.5), shares - 0.5)))
        offsets.append(step * (first + width * shares))
    responses = line.pulse_response(step, steps, np.concatenate(offsets))
    pairs = zip(fits, np.split(responses, np.cumsum([*map(len, offsets)])[:-1]), strict=True)
    return np.array([fit @ each for fit, each in pairs])[kinds.ravel()]


def _factorised(responses: Reals) -> tuple[Reals, Reals]:
    """The fewest modes and weights whose products give the responses to all earlier samples."""
    earlier = responses.reshape(-1, responses.shape[-1])[:, 1:]
    modes, sizes, weights = np.linalg.svd(earlier, full_matrices=False)
    count = (sizes > _NEGLIGIBLE * np.linalg.norm(responses)).sum()
    modes = (modes * sizes).T[:count].reshape(count, *responses.shape[:-1])
    return modes, np.pad(weights[:count], ((0, 0), (1, 0)))


def pieces(breaks: Reals, step: float, steps: int) -> tuple[Indices, Reals, Reals]:
    """The steps, cut at breaks that are counted from the first: each piece's step, and its start
    and its length in steps."""
    places = breaks / step
    edges = np.union1d(np.arange(steps + 1.0), places[np.abs(places - places.round()) > 1e-9])
    return edges[:-1].astype(np.intp), edges[:-1], np.diff(edges)


def exponentials(breaks: Reals, step: float, substeps: Indices) -> tuple[Reals, Indices]:
    """An Exponential in each row, and the first row of each step. See coefficients.pxd."""
    owners, starts, lengths = pieces(breaks, step, len(substeps))
    # A short piece may hold a narrow feature, so it gets its share of the substeps too.
    shares = np.maximum(lengths, 1 / np.bincount(owners)[owners])
    counts = np.ceil(substeps[owners] * shares - 1e-9).astype(np.intp).clip(1)
    places = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    widths = np.repeat(lengths / counts, counts)[:, None, None]
    times = np.repeat(starts, counts)[:, None, None] + widths * (
        places[:, None, None] + GAUSS_POINTS
    )
    rows = np.concatenate(np.broadcast_arrays(step * times, widths * MAGNUS_WEIGHTS), axis=2)
    firsts = np.searchsorted(np.repeat(owners, counts), np.arange(len(substeps) + 1))
    return frozen(rows.reshape(-1, 4)), frozen(len(MAGNUS_WEIGHTS) * firsts)
