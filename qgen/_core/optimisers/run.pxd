"""The state of one local solve: its history, and whether it has been asked to stop."""

from libc.math cimport INFINITY

cdef extern from *:
    """
    static inline int raise_if_pending(void) { return PyErr_Occurred() ? -1 : 0; }
    """
    int pending_signal "PyErr_CheckSignals" ()
    int raise_if_pending() except -1

cdef extern from *:
    const double FIRST_SHIFT "40.0"  # from which the search for one begins
    const double POLLING_OPERATIONS "1e8"

cdef enum:
    HISTORY_COLUMNS = 4  # the action, Newton's decrement, the shift, the step's length

ctypedef struct Run:
    Py_ssize_t limit
    Py_ssize_t iterations
    double* history  # a row for each iteration
    double value
    bint is_evaluated  # the trial point, before the first iteration
    double shift  # the last one that was needed
    double trusted_length  # of the next watchdog step
    double unpolled  # operations since the last look for an interrupt
    const unsigned char* cancelled  # set by another thread, or NULL
    bint (*guard)(void*) noexcept nogil  # optional: whether the trial point may be moved to
    void* guarded
    double cutoff  # the solve is given up if it is converging to a value above this
    bint has_stopped
    double least_scale  # gains are compared with this, if the action itself is smaller
    bint is_provisional  # a loop will soon plan again, so kinks are resolved less finely


cdef inline Run new_run(
    Py_ssize_t limit, double* history, const unsigned char* cancelled
) noexcept nogil:
    return Run(
        limit, 0, history, 0, False, FIRST_SHIFT, INFINITY, 0, cancelled, NULL, NULL, INFINITY,
        False, 0, False,
    )


cdef inline bint admits(Run* run) noexcept nogil:
    return not run.guard or run.guard(run.guarded)


cdef inline bint is_interrupted(Run* run, double cost) noexcept nogil:
    """Look for Ctrl-C every few milliseconds. Its exception stays set, for the caller to raise."""
    run.unpolled += cost
    run.has_stopped = run.cancelled != NULL and run.cancelled[0]
    if run.unpolled >= POLLING_OPERATIONS and not run.has_stopped:
        run.unpolled = 0
        with gil:
            run.has_stopped = pending_signal() < 0
    return run.has_stopped
