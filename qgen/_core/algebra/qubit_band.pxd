"""The LDL^T of band.pxd, for blocks of two. Each node has to wait for the one before, so all that
passes between them stays in registers, and a block's two divisions run side by side."""

ctypedef struct QubitFactor:
    double inverses[2]
    double within  # L's entry inside the block
    double rows[2][4]  # of L^T, for the next two nodes


cdef inline bint factorise_qubit(
    QubitFactor* factor, const double* panel, Py_ssize_t stride, Py_ssize_t nodes, double shift
) noexcept nogil:
    """A panel is two rows of six. False if the matrix is not positive definite."""
    cdef double owed[4][4]  # the upper triangle of what is subtracted from the next two nodes
    cdef double upper[4]
    cdef double lower[4]
    cdef double first, mixed, determinant, within
    cdef QubitFactor found
    cdef Py_ssize_t node, r, s
    for r in range(4):
        for s in range(4):
            owed[r][s] = 0
    for node in range(nodes):
        first, mixed = panel[0] + shift - owed[0][0], panel[1] - owed[0][1]
        determinant = first * (panel[7] + shift - owed[1][1]) - mixed * mixed
        if not (first > 0 and determinant > 0):
            return False
        found.inverses[0], found.inverses[1] = 1 / first, first / determinant
        found.within = within = mixed / first
        for s in range(4):
            upper[s] = panel[2 + s] - owed[0][2 + s] if s < 2 else panel[2 + s]
            lower[s] = panel[8 + s] - owed[1][2 + s] if s < 2 else panel[8 + s]
            lower[s] -= within * upper[s]
            found.rows[0][s] = found.inverses[0] * upper[s]
            found.rows[1][s] = found.inverses[1] * lower[s]
        for r in range(4):
            for s in range(r, 4):
                first = found.rows[0][r] * upper[s]
                if s < 2:
                    first += owed[2 + r][2 + s]
                owed[r][s] = first + found.rows[1][r] * lower[s]
        factor[node], panel = found, panel + stride
    return True


cdef inline void solve_qubit(
    const QubitFactor* factors, Py_ssize_t nodes, double* vector
) noexcept nogil:
    cdef double a = 0, b = 0, c = 0, d = 0, x, y  # what is owed by, or known of, the next two nodes
    cdef const QubitFactor* factor
    cdef Py_ssize_t node
    for node in range(nodes):
        factor, x = factors + node, vector[2 * node] - a
        y = vector[2 * node + 1] - b - factor.within * x
        vector[2 * node], vector[2 * node + 1] = x * factor.inverses[0], y * factor.inverses[1]
        a = c + factor.rows[0][0] * x + factor.rows[1][0] * y
        b = d + factor.rows[0][1] * x + factor.rows[1][1] * y
        c = factor.rows[0][2] * x + factor.rows[1][2] * y
        d = factor.rows[0][3] * x + factor.rows[1][3] * y
    a = b = c = d = 0
    for node in range(nodes - 1, -1, -1):
        factor = factors + node
        x = vector[2 * node] - factor.rows[0][3] * d - factor.rows[0][2] * c
        y = vector[2 * node + 1] - factor.rows[1][3] * d - factor.rows[1][2] * c
        y = y - factor.rows[1][1] * b - factor.rows[1][0] * a
        x = x - factor.rows[0][1] * b - factor.rows[0][0] * a - factor.within * y
        vector[2 * node], vector[2 * node + 1] = x, y
        a, b, c, d = x, y, a, b
