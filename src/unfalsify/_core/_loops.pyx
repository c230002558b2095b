# cython: boundscheck=False, wraparound=False, cdivision=True
"""The loops that call a user's model one sample at a time.

A function is a Python callable, or the capsule of a `scipy.LowLevelCallable`, which runs without the GIL. It takes
three signals (x, u, w) or four (x_next, x, u, w), and then theta. A `Flow` makes a step of one that gives rates.
"""

from cpython.exc cimport PyErr_CheckSignals
from cpython.pycapsule cimport PyCapsule_CheckExact, PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport INFINITY, NAN, fabs, isfinite
from libc.string cimport memcpy

import numpy as np

ctypedef const double* Vector
ctypedef void (*OfThree)(Vector, Vector, Vector, Vector, double*, void*) noexcept nogil
ctypedef void (*OfFour)(Vector, Vector, Vector, Vector, Vector, double*, void*) noexcept nogil

cdef enum:
    SAMPLES_BETWEEN_SIGNAL_CHECKS = 1024
    MOST_NEWTON_STEPS = 60
    MOST_HALVINGS = 30

cdef double NEWTON_TOL = 1e-13  # of a state's size
cdef double ROUNDING_FLOOR = 1e-9  # of a state's size: a step this short that gains nothing has met the rounding
cdef double DIFFERENCE = 1e-7  # of a state's size
cdef double SLOW = 0.05  # a step that shrinks by less than this factor asks for a fresh Jacobian


cdef class Flow:
    """The state after `dt`, by `substeps` classical Runge-Kutta steps of x' = rates(x, u, w, theta)."""

    cdef object rates
    cdef double dt
    cdef Py_ssize_t substeps

    def __cinit__(self, rates, double dt, Py_ssize_t substeps):
        if substeps < 1:
            raise ValueError("A flow takes at least one step.")
        self.rates, self.dt, self.substeps = rates, dt, substeps


cdef class Call:
    """A function with the sizes of its arguments and of its value."""

    cdef object function, misfit
    cdef void* pointer
    cdef void* user_data
    cdef int signals
    cdef Py_ssize_t size
    cdef Py_ssize_t[5] widths
    cdef Vector[5] arguments
    cdef const double[::1] theta
    cdef Py_ssize_t substeps  # zero unless the function is a flow
    cdef double substep
    cdef double[::1] stage, slope, change

    def __cinit__(self, function, misfit, widths, const double[::1] theta, Py_ssize_t size):
        if len(widths) not in (3, 4) or size < 1:
            raise ValueError("A function takes three or four signals, and returns at least one value.")
        if isinstance(function, Flow):
            if len(widths) != 3 or widths[0] != size:
                raise ValueError("A flow takes three signals, and returns one rate a state.")
            self.substeps = (<Flow>function).substeps
            self.substep = (<Flow>function).dt / self.substeps
            self.stage, self.slope, self.change = np.empty((3, size))
            function = (<Flow>function).rates
        self.function, self.misfit, self.signals, self.size, self.theta = function, misfit, len(widths), size, theta
        for i, width in enumerate([*widths, theta.shape[0]]):
            self.widths[i] = width
        self.arguments[self.signals] = &theta[0]
        if PyCapsule_CheckExact(function):
            self.pointer = PyCapsule_GetPointer(function, PyCapsule_GetName(function))
            self.user_data = PyCapsule_GetContext(function)

    cdef int run(self, double* out) except -1 nogil:
        return self.integrate(out) if self.substeps else self.evaluate(out)

    cdef int integrate(self, double* x) except -1 nogil:
        cdef Vector first = self.arguments[0]
        cdef Py_ssize_t i, substep
        cdef int stage
        cdef double weight, ahead
        memcpy(x, first, self.size * sizeof(double))
        for substep in range(self.substeps):
            for stage in range(4):
                self.arguments[0] = &self.stage[0] if stage else x
                self.evaluate(&self.slope[0])
                weight, ahead = self.substep / (3 if 0 < stage < 3 else 6), self.substep / (2 if stage < 2 else 1)
                for i in range(self.size):
                    self.change[i] = (self.change[i] if stage else 0) + weight * self.slope[i]
                    self.stage[i] = x[i] + ahead * self.slope[i]
            for i in range(self.size):
                x[i] += self.change[i]
            check_signals(substep + 1)
        self.arguments[0] = first
        return 0

    cdef int evaluate(self, double* out) except -1 nogil:
        cdef Vector* a = self.arguments
        if self.pointer == NULL:
            with gil:
                self.run_python(out)
        elif self.signals == 3:
            (<OfThree>self.pointer)(a[0], a[1], a[2], a[3], out, self.user_data)
        else:
            (<OfFour>self.pointer)(a[0], a[1], a[2], a[3], a[4], out, self.user_data)
        return 0

    cdef int run_python(self, double* out) except -1:
        cdef double[::1] copy
        cdef const double[::1] values
        cdef int i
        arguments = []
        for i in range(self.signals + 1):
            arguments.append(np.empty(self.widths[i]))
            if self.widths[i]:
                copy = arguments[i]
                memcpy(&copy[0], self.arguments[i], self.widths[i] * sizeof(double))
        value = np.asarray(self.function(*arguments))
        if value.size != self.size or value.dtype.kind not in "biuf":
            raise self.misfit(value)
        values = np.ascontiguousarray(value, dtype=np.float64).reshape(-1)
        memcpy(out, &values[0], self.size * sizeof(double))
        return 0


cdef int check_signals(Py_ssize_t sample) except -1 nogil:
    if sample % SAMPLES_BETWEEN_SIGNAL_CHECKS == 0:
        with gil:
            PyErr_CheckSignals()
    return 0


def each_sample(function, misfit, signals, const double[::1] theta, double[:, ::1] out):
    """Fill out[k] with the function of row k of every signal. `misfit(value)` makes the error for a bad value."""
    cdef Call call = Call(function, misfit, [signal.shape[1] for signal in signals], theta, out.shape[1])
    cdef const double[:, ::1] view
    cdef Vector[4] firsts
    cdef Py_ssize_t k
    cdef int i
    views = []
    for i in range(call.signals):
        view = signals[i]
        if view.shape[0] != out.shape[0]:
            raise ValueError("Every signal must have one row for each row of out.")
        views.append(view)
        firsts[i] = &view[0, 0]
    with nogil:
        for k in range(out.shape[0]):
            for i in range(call.signals):
                call.arguments[i] = firsts[i] + k * call.widths[i]
            call.run(&out[k, 0])
            check_signals(k)


cdef class Newton:
    """Solves residual(x_next) = 0 by damped Newton steps, and keeps a Jacobian for as long as it works."""

    cdef Call call
    cdef Py_ssize_t n
    cdef bint factored
    cdef const double[::1] scale
    cdef double[:, ::1] lu
    cdef double[::1] residual, moved, step, trial
    cdef Py_ssize_t[::1] pivots

    def __cinit__(self, Call call, const double[::1] scale):
        self.call, self.scale, self.n = call, scale, scale.shape[0]
        self.lu, self.pivots = np.empty((self.n, self.n)), np.empty(self.n, dtype=np.intp)
        self.residual, self.moved, self.step, self.trial = np.empty((4, self.n))

    cdef int evaluate(self, const double* x, double* out) except -1 nogil:
        self.call.arguments[0] = x
        return self.call.run(out)

    cdef int factor(self, double* x) except -1 nogil:
        cdef Py_ssize_t i, j, k, best
        cdef double kept, h
        self.factored = False
        self.evaluate(x, &self.residual[0])
        for j in range(self.n):
            kept = x[j]
            x[j] += DIFFERENCE * (fabs(kept) + self.scale[j])
            self.evaluate(x, &self.moved[0])
            h, x[j] = x[j] - kept, kept
            for i in range(self.n):
                self.lu[i, j] = (self.moved[i] - self.residual[i]) / h
        for j in range(self.n):
            best = j
            for i in range(j + 1, self.n):
                if fabs(self.lu[i, j]) > fabs(self.lu[best, j]):
                    best = i
            self.pivots[j] = best
            for k in range(self.n):
                self.lu[j, k], self.lu[best, k] = self.lu[best, k], self.lu[j, k]
            if self.lu[j, j] == 0 or not isfinite(self.lu[j, j]):
                return 0
            for i in range(j + 1, self.n):
                self.lu[i, j] /= self.lu[j, j]
                for k in range(j + 1, self.n):
                    self.lu[i, k] -= self.lu[i, j] * self.lu[j, k]
        self.factored = True
        return 0

    cdef double correction(self, const double* x, double* step) except -1 nogil:
        """Write the Newton step at x, and return its length relative to the states' sizes."""
        cdef Py_ssize_t i, j
        cdef double length = 0
        self.evaluate(x, step)
        for j in range(self.n):
            step[j], step[self.pivots[j]] = step[self.pivots[j]], step[j]
        for i in range(self.n):
            for j in range(i):
                step[i] -= self.lu[i, j] * step[j]
        for i in range(self.n - 1, -1, -1):
            for j in range(i + 1, self.n):
                step[i] -= self.lu[i, j] * step[j]
            step[i] /= self.lu[i, i]
            if not (isfinite(step[i]) and isfinite(x[i])):
                return INFINITY
            length = max(length, fabs(step[i]) / (fabs(self.call.arguments[1][i]) + self.scale[i]))
        return length

    cdef int solve(self, double* x) except -1 nogil:
        """Move x to a root and return 1, or return 0."""
        cdef Py_ssize_t i
        cdef bint fresh, stale = not self.factored
        cdef double length, after = INFINITY, fraction
        for _ in range(MOST_NEWTON_STEPS):
            fresh = stale
            if stale:
                self.factor(x)
            if not self.factored:
                return 0
            length = self.correction(x, &self.step[0])
            fraction = 1
            for _ in range(MOST_HALVINGS if fresh else 1):
                for i in range(self.n):
                    self.trial[i] = x[i] - fraction * self.step[i]
                after = self.correction(&self.trial[0], &self.moved[0])
                if after < length or length <= ROUNDING_FLOOR:
                    break
                fraction /= 2
            if after < length:
                memcpy(x, &self.trial[0], self.n * sizeof(double))
            elif fresh or length <= NEWTON_TOL:
                return length <= ROUNDING_FLOOR
            if after <= NEWTON_TOL:
                return 1
            stale = not after < SLOW * length
        return 0


def roll_out(
    function,
    misfit,
    bint implicit,
    double[:, ::1] x,
    const double[:, ::1] u,
    const double[:, ::1] w,
    const double[::1] theta,
    const double[::1] scale,
    const double[:, :, ::1] trust=None,
):
    """Overwrite x[1:] by stepping from x[0], and return how many rows of x are then valid.

    With `trust`, x[k] instead moves by trust[k] @ (prediction - x[k]), which makes an observer. `scale` is the usual
    size of each state. The roll-out stops at a step that has no finite solution.
    """
    cdef Py_ssize_t count = x.shape[0], n = x.shape[1], k, i, j
    if min(u.shape[0], w.shape[0]) < count - 1 or scale.shape[0] != n:
        raise ValueError("u and w must have a row for each step, and scale an entry for each state.")
    if trust is not None and (trust.shape[0], trust.shape[1], trust.shape[2]) != (count, n, n):
        raise ValueError("trust must hold one square matrix a sample.")
    cdef Call call = Call(function, misfit, [n] * (1 + implicit) + [u.shape[1], w.shape[1]], theta, n)
    cdef Newton newton = Newton(call, scale)
    cdef double[::1] ahead = np.empty(n)
    cdef bint observing = trust is not None
    cdef int first = 1 if implicit else 0
    with nogil:
        for k in range(count - 1):
            call.arguments[first], call.arguments[first + 1], call.arguments[first + 2] = &x[k, 0], &u[k, 0], &w[k, 0]
            memcpy(&ahead[0], &x[k, 0], n * sizeof(double))
            if not implicit:
                call.run(&ahead[0])
            elif not newton.solve(&ahead[0]):
                ahead[0] = NAN
            for i in range(n):
                if not isfinite(ahead[i]):
                    with gil:
                        return k + 1
            if observing:
                for j in range(n):
                    ahead[j] -= x[k + 1, j]
                for i in range(n):
                    for j in range(n):
                        x[k + 1, i] += trust[k + 1, i, j] * ahead[j]
            else:
                memcpy(&x[k + 1, 0], &ahead[0], n * sizeof(double))
            check_signals(k)
    return count
