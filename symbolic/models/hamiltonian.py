"""A device's Hamiltonian, the sum of f_j(u, t) O_j, and how it is integrated over a step.

These are trees and numbers, so that a solve can read them without SymPy.
"""

from ..calculus.tree import ONE, Node

# The commutator-free Magnus method of order four (Blanes and Moan, 2006). A substep is two
# exponentials in turn. Each has a row of weights for H at Gauss's two points.
GAUSS_POINTS = 1 / 2 - 3**0.5 / 6, 1 / 2 + 3**0.5 / 6
MAGNUS_WEIGHTS = (
    (1 / 4 + 3**0.5 / 6, 1 / 4 - 3**0.5 / 6),
    (1 / 4 - 3**0.5 / 6, 1 / 4 + 3**0.5 / 6),
)
MAGNUS_ORDER = 4
ENVELOPE_DEGREE = 5


def enveloped(f: Node) -> Node:
    """f(u, t) times a polynomial in t - knot. The knot and the coefficients, highest first, are
    constants after those of f, and a solver fills in the piece that holds t."""
    first = f.count("constant")
    knot, value, *rest = (Node("constant", value=first + k) for k in range(ENVELOPE_DEGREE + 2))
    offset = Node("add", (Node("time"), Node("negate", (knot,))))
    for coefficient in rest:
        value = Node("add", (Node("multiply", (value, offset)), coefficient))
    return Node("multiply", (f, value))


def time_scaled(f: Node) -> Node:
    """s f(u, s t): the coefficient on a grid that lasts s times as long. The time scale s is the
    last variable, and the shortest pulse has the least."""
    scale = Node("variable", value=f.count("variable"))

    def at_scaled_time(node: Node) -> Node:
        if node.operation == "time":
            return Node("multiply", (scale, node))
        return node._replace(arguments=tuple(map(at_scaled_time, node.arguments)))

    return Node("multiply", (scale, at_scaled_time(f)))


# Those of the drift, and of a control that has an operator.
LINEAR = ONE, Node("variable", value=0)
