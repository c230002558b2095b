# The C interface, for `from unfalsify.capi cimport ...`. include/unfalsify.h documents each entry.

cdef extern from "unfalsify.h":
    enum: UNFALSIFY_API_VERSION

    ctypedef enum unfalsify_status:
        UNFALSIFY_OK
        UNFALSIFY_LIMIT
        UNFALSIFY_INVALID
        UNFALSIFY_NOT_SQUARE
        UNFALSIFY_OVERFLOW
        UNFALSIFY_NO_MEMORY
        UNFALSIFY_FAILED

    ctypedef enum unfalsify_shape:
        UNFALSIFY_BALL
        UNFALSIFY_BOX

    ctypedef struct unfalsify_model:
        int nx, nu, ny, nw, nv
        const double* A
        const double* B
        const double* C
        const double* D
        const double* E
        const double* F
        const double* offset_x
        const double* offset_y

    ctypedef struct unfalsify_bracket:
        double lower, upper
        ptrdiff_t step

    ctypedef struct unfalsify_api:
        int version
        unfalsify_status (*simulate)(
            const unfalsify_model* model, ptrdiff_t samples, const double* u, ptrdiff_t count, const double* x0,
            const double* w, double* x, double* y) noexcept nogil
        unfalsify_status (*trajectories)(
            const unfalsify_model* model, ptrdiff_t samples, const double* u, const double* y, ptrdiff_t count,
            const double* v, double* x, double* w) noexcept nogil
        unfalsify_status (*worst_case)(
            const unfalsify_model* model, ptrdiff_t samples, const double* u, const double* y,
            unfalsify_shape noise_shape, const double* noise, unfalsify_shape shape, double tol, double time_limit,
            int threads, unfalsify_bracket* bracket, double* x, double* w, double* v) noexcept nogil

    const unfalsify_api* unfalsify_import() except NULL
