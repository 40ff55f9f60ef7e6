"""The state of one local solve: its history, and whether it has been asked to stop."""

from libc.math cimport INFINITY

cdef extern from *:
    """
    static inline int raise_if_pending(void) { return PyErr_Occurred() ? -1 : 0; }
    """
    int pending_signal "PyErr_CheckSignals" ()
    int raise_if_pending() except -1

cdef enum:
    HISTORY_COLUMNS = 4  # the action, Newton's decrement, the shift, the step's length

ctypedef struct Run:
    Py_ssize_t limit
    Py_ssize_t iterations
    double* history  # a row for each iteration
    double value
    bint is_evaluated  # the trial point, before the first iteration
    double shift  # the last one that was needed
    double reach  # of the next watchdog step
    double unpolled  # operations since the last look for an interrupt
    const unsigned char* cancelled  # set by another thread, or NULL
    bint (*guard)(void*) noexcept nogil  # optional: whether the trial point may be moved to
    void* guarded
    double cutoff  # a descent that is settling above this is given up
    bint has_stopped
    double least_scale  # beside which a gain is small, even if the action itself is smaller
    bint is_provisional  # a loop soon plans again, so a kink is closed in on less finely


cdef inline Run new_run(
    Py_ssize_t limit, double* history, const unsigned char* cancelled
) noexcept nogil:
    return Run(
        limit, 0, history, 0, False, 40, INFINITY, 0, cancelled, NULL, NULL, INFINITY, 0, 0, False
    )


cdef inline bint admits(Run* run) noexcept nogil:
    return not run.guard or run.guard(run.guarded)


cdef inline bint is_interrupted(Run* run, double cost) noexcept nogil:
    """Look for Ctrl-C every few milliseconds. Its exception stays set, for the caller to raise."""
    run.unpolled += cost
    run.has_stopped = run.cancelled != NULL and run.cancelled[0]
    if run.unpolled >= 1e8 and not run.has_stopped:
        run.unpolled = 0
        with gil:
            run.has_stopped = pending_signal() < 0
    return run.has_stopped
