"""Where a smooth formula in the time has a narrow peak or a steep edge, which samples could miss.

However narrow such a feature is, it lies where some inner part of the formula is zero or turns
round, as t - t0 does in exp(-((t - t0)/w)**2). Those parts are wide, and samples do show them.
"""

from collections.abc import Callable, Iterator

import numpy as np

from qgen._arrays import Reals
from qgen.symbolic.calculus.tree import CONDITIONS, Node

Sampling = Callable[[Reals], Callable[[Node], Reals]]
# Sums, products, sines and low powers of wide parts are wide.
_WIDE = ("add", "multiply", "negate", "sin", "cos", "choose", "abs", "max", "min", *CONDITIONS)
_LOW_POWERS = range(9)
_ZOOMS, _ZOOM = 16, np.linspace(-1, 1, 17)
_OFFSETS = 2.0 ** np.arange(-44, 1)  # from a centre, as shares of its room
_NARROW = 1 / 64  # of its room on either side, which is half of the way to the next centre
_ONSET, _SETTLED = 0.1, 1e-14  # shares of a feature's height


def depends_on(tree: Node, leaf: str) -> bool:
    return any(node.operation == leaf for node in tree.distinct_nodes())


def centres(part: Node, sampling: Sampling, times: Reals) -> Reals:
    """Between the ends: where a part of it that depends on the time alone is zero or turns."""
    found, at_times, ends = [np.zeros(0)], sampling(times), [0, -1]
    near_ends = sampling(times[ends, None] + np.outer([1, -1], (times[1] - times[0]) * _OFFSETS))
    for node in dict.fromkeys(part.distinct_nodes()):
        is_number = node.operation not in CONDITIONS and bool(node.arguments or node is part)
        if not (is_number and depends_on(node, "time")) or depends_on(node, "variable"):
            continue
        sizes = np.abs(at_times(node))
        for sign in (1, -1):
            heights = np.pad(np.nan_to_num(sign * sizes), 1, constant_values=np.inf)
            is_least = (heights[1:-1] < heights[:-2]) & (heights[1:-1] <= heights[2:])
            is_least[ends] &= (sign * np.abs(near_ends(node))).min(axis=1) < heights[[1, -2]]
            best, width = times[is_least & ((sign > 0) | (sizes > 0))], times[1] - times[0]
            for _ in range(_ZOOMS if len(best) else 0):
                tried = np.clip(best[:, None] + width * _ZOOM, times[0], times[-1])
                values = np.nan_to_num(sign * np.abs(sampling(tried)(node)))
                # Of equal values the middle one, since a turning point is flat to rounding.
                is_lowest = values == values.min(axis=1, keepdims=True)
                best, width = (tried * is_lowest).sum(axis=1) / is_lowest.sum(axis=1), width / 8
            found.append(best)
    return np.unique(np.concatenate(found))


def narrow_features(tree: Node, sampling: Sampling, times: Reals) -> Reals:
    """Their centres, and times that cut each into pieces as wide as they are far from those."""
    cuts, span = [np.zeros(0)], times[-1] - times[0]
    for node in _sharpening(tree):
        found = [centres(each, sampling, times) for each in node.arguments]
        middles = np.unique(np.concatenate([times[[0, -1]], *found]))
        # Several parts find the same centre, each with its own rounding.
        middles = middles[np.diff(middles, prepend=-np.inf) > 1e-12 * span]
        wide = middles[np.diff(middles, prepend=-np.inf) > times[1] - times[0]]
        gaps = np.diff(wide, prepend=-np.inf, append=np.inf)
        for side in (-1, 1):
            rooms = gaps[np.searchsorted(wide, middles, "right") - (side < 0)]
            offsets = np.minimum(rooms, span)[:, None] / 2 * np.append(0, _OFFSETS)
            places = middles[:, None] + side * offsets
            values = np.nan_to_num(sampling(np.clip(places, times[0], times[-1]))(node))
            with np.errstate(all="ignore"):
                away = np.abs(values - values[:, :1])
                heights = away.max(axis=1, keepdims=True)
                is_cut = np.maximum.accumulate(away > _ONSET * heights, axis=1)
                is_cut[:, 1:] &= np.abs(np.diff(values)) > _SETTLED * heights
                is_cut &= heights > 1e-9 * np.abs(values).max(axis=1, keepdims=True)
            is_narrow = np.asarray(is_cut[:, 1:][:, _OFFSETS <= _NARROW].any(axis=1))
            cuts += [middles[is_narrow], places[is_cut & is_narrow[:, None]]]
    return np.concatenate(cuts)


def _sharpening(tree: Node) -> Iterator[Node]:
    """The parts that can be far narrower than their arguments."""
    for node in dict.fromkeys(tree.distinct_nodes()):
        exponent = node.arguments[1] if node.operation == "power" else None
        is_low = exponent and exponent.operation == "number" and exponent.value in _LOW_POWERS
        if (
            node.arguments
            and node.operation not in _WIDE
            and not is_low
            and depends_on(node, "time")
        ):
            yield node
