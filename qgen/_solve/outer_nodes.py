"""The ghost nodes that stand for free velocities, which callers of the planner do not see."""

from typing import Any

import numpy as np

from qgen._arrays import Complexes, Reals
from qgen._compile.loader import load
from qgen._emit.catalog import PLANNER
from qgen._geometry import geodesics
from qgen._transcription.chain import Chain

_ITERATIONS = 200


def inner_nodes(chain: Chain) -> slice:
    return slice(int(chain.has_outer_nodes[0]), len(chain.quadrature) - chain.has_outer_nodes[1])


def extended(paths: Complexes, chain: Chain) -> Complexes:
    """Paths (..., K + 1, n + 1), each coasting on to its outer nodes."""
    ends, inner = paths[..., [0, -1], :], paths[..., [1, -2], :]
    mirrored = 2 * geodesics.overlap(ends, inner)[..., None] * ends - inner
    has_first, has_last = chain.has_outer_nodes
    parts = mirrored[..., : int(has_first), :], paths, mirrored[..., 1 : 1 + has_last, :]
    return np.ascontiguousarray(np.concatenate(parts, axis=-2))


def with_best_outer_nodes(path: Complexes, chain: Chain, kernel: Any) -> Complexes:
    """The path, extended by the nodes that minimise its action."""
    if not any(chain.has_outer_nodes):
        return path
    fixed = tuple(range(len(chain.quadrature))[inner_nodes(chain)])
    planner = load(PLANNER).Planner(kernel, chain._replace(fixed=fixed, terms=(), speed_limit=0))
    paths = extended(path[None], chain)
    # The second solve squares the first one's error.
    jobs = [load(PLANNER).Job(planner, paths, _ITERATIONS) for _ in range(2)]
    load(PLANNER).run_jobs(jobs, bytearray(1))
    paths[0, inner_nodes(chain)] = path  # the solver has turned their phases
    return np.asarray(paths[0])


def eliminate_outer_nodes(gradient: Reals, band: Reals, chain: Chain) -> None:
    """Leave the derivatives of the action's minimum over them, by Schur's complement."""
    size = gradient.shape[1]
    first, second, third = (np.s_[k * size : (k + 1) * size] for k in range(3))
    last = len(band) - 1
    sides = (
        (0, 1, [band[0, :, second].T.copy(), band[0, :, third].T.copy()]),
        (last, last - 2, [band[last - 2, :, third].copy(), band[last - 1, :, second].copy()]),
    )
    for is_outer, (outer, node, blocks) in zip(chain.has_outer_nodes, sides, strict=True):
        if is_outer:
            coupling = np.concatenate(blocks)
            gain = coupling @ np.linalg.pinv(band[outer, :, first], hermitian=True)
            change = gain @ coupling.T
            gradient[node : node + 2] -= (gain @ gradient[outer]).reshape(2, size)
            band[node, :, : 2 * size] -= change[first]
            band[node + 1, :, first] -= change[second, second]
    if chain.has_outer_nodes[1]:
        band[last - 2, :, third] = band[last - 1, :, second] = 0
