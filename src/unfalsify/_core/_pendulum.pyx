# cython: boundscheck=False, wraparound=False, cdivision=True
"""The sample-by-sample simulation of the cart pendulum. `unfalsify.examples.pendulum` states the equations."""

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport cos, sin

cdef enum:
    STATES = 4
    SAMPLES_BETWEEN_SIGNAL_CHECKS = 100000

cdef struct Plant:
    double cart_mass, bob_mass, length, cart_friction, pivot_friction, gravity


cdef inline void rates(const Plant* p, const double* x, double force, double* out) noexcept nogil:
    cdef double s = sin(x[2]), c = cos(x[2])
    cdef double push = force - p.cart_friction * x[1] + p.bob_mass * p.length * x[3] * x[3] * s
    cdef double swing = -p.gravity * s - p.pivot_friction / (p.bob_mass * p.length) * x[3]
    out[0] = x[1]
    out[1] = (push - p.bob_mass * c * swing) / (p.cart_mass + p.bob_mass * s * s)
    out[2] = x[3]
    out[3] = (swing - c * out[1]) / p.length


cdef inline void advance(const Plant* p, double* x, double force, double h) noexcept nogil:
    cdef double[STATES] k1, k2, k3, k4, probe
    cdef int i
    rates(p, x, force, k1)
    for i in range(STATES):
        probe[i] = x[i] + h / 2 * k1[i]
    rates(p, probe, force, k2)
    for i in range(STATES):
        probe[i] = x[i] + h / 2 * k2[i]
    rates(p, probe, force, k3)
    for i in range(STATES):
        probe[i] = x[i] + h * k3[i]
    rates(p, probe, force, k4)
    for i in range(STATES):
        x[i] += h / 6 * (k1[i] + 2 * k2[i] + 2 * k3[i] + k4[i])


def add_states(Plant plant, const double[::1] force, double dt, int substeps, double[:, ::1] out):
    """Simulate from rest by Runge-Kutta steps of dt / substeps, and add the state at sample k to out[k]."""
    if out.shape[0] != force.shape[0] or out.shape[1] != STATES:
        raise ValueError("out must have one row a force and one column a state.")
    cdef double[STATES] x = [0, 0, 0, 0]
    cdef Py_ssize_t k
    cdef int i
    with nogil:
        for k in range(force.shape[0]):
            for i in range(STATES):
                out[k, i] += x[i]
            for i in range(substeps):
                advance(&plant, x, force[k], dt / substeps)
            if k % SAMPLES_BETWEEN_SIGNAL_CHECKS == 0:
                with gil:
                    PyErr_CheckSignals()
