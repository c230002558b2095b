"""Another package's module: it calls each kernel through the C interface, without the GIL."""

import numpy as np

from unfalsify.capi cimport (
    UNFALSIFY_BALL, UNFALSIFY_BOX, unfalsify_api, unfalsify_bracket, unfalsify_import, unfalsify_model,
    unfalsify_shape, unfalsify_status,
)

cdef const unfalsify_api* api = unfalsify_import()
SHAPES = {"ball": UNFALSIFY_BALL, "box": UNFALSIFY_BOX}


cdef double* pointer(array) except? NULL:
    if array is None or array.size == 0:
        return NULL
    assert array.dtype == np.float64 and array.flags.c_contiguous
    return <double*> <size_t> array.ctypes.data


cdef unfalsify_model model_of(dict parts) except *:
    cdef unfalsify_model model
    model.nx, model.nu, model.ny, model.nw, model.nv = parts["sizes"]
    model.A, model.B = pointer(parts.get("A")), pointer(parts.get("B"))
    model.C, model.D = pointer(parts.get("C")), pointer(parts.get("D"))
    model.E, model.F = pointer(parts.get("E")), pointer(parts.get("F"))
    model.offset_x, model.offset_y = pointer(parts.get("offset_x")), pointer(parts.get("offset_y"))
    return model


def simulate(parts, u, x0, w):
    cdef unfalsify_model model = model_of(parts)
    cdef Py_ssize_t count = len(x0), samples = len(u)
    x, y = np.empty((count, samples, model.nx)), np.empty((count, samples, model.ny))
    cdef double* at[5]
    at[:] = [pointer(u), pointer(x0), pointer(w), pointer(x), pointer(y)]
    cdef unfalsify_status status
    with nogil:
        status = api.simulate(&model, samples, at[0], count, at[1], at[2], at[3], at[4])
    return status, x, y


def trajectories(parts, u, y, v):
    cdef unfalsify_model model = model_of(parts)
    cdef Py_ssize_t count = 1 if v is None else len(v), samples = len(y)
    x, w = np.empty((count, samples, model.nx)), np.empty((count, samples - 1, model.nw))
    cdef double* at[5]
    at[:] = [pointer(u), pointer(y), pointer(v), pointer(x), pointer(w)]
    cdef unfalsify_status status
    with nogil:
        status = api.trajectories(&model, samples, at[0], at[1], count, at[2], at[3], at[4])
    return status, x, w


def worst_case(parts, u, y, noise_shape, noise, shape, double tol=1e-6):
    cdef unfalsify_model model = model_of(parts)
    cdef Py_ssize_t samples = len(y)
    x, w, v = np.empty((samples, model.nx)), np.empty((samples - 1, model.nw)), np.full((samples, model.nv), np.nan)
    cdef double* at[6]
    at[:] = [pointer(u), pointer(y), pointer(noise), pointer(x), pointer(w), pointer(v)]
    cdef unfalsify_shape of_noise = SHAPES[noise_shape], of_w = SHAPES[shape]
    cdef unfalsify_bracket bracket = [0, 0, 0]
    cdef unfalsify_status status
    with nogil:
        status = api.worst_case(
            &model, samples, at[0], at[1], of_noise, at[2], of_w, tol, 60, 2, &bracket, at[3], at[4], at[5]
        )
    return status, bracket, x, w, v
