/* The C interface of unfalsify, for the model
 *
 *   x[k+1] = A x[k] + B u[k] + E w[k] + offset_x,    y[k] = C x[k] + D u[k] + F v[k] + offset_y
 *
 * Call unfalsify_import() once, with the GIL. Nothing has to be linked. The functions of the table that it returns
 * need no GIL, may run in several threads at once, keep no pointer and throw nothing. All arrays are contiguous and
 * row-major, with one row a sample, and the caller owns them. Outputs hold nothing of use after an error.
 *
 * Later versions only add entries to the end of the table, so a module built against this header keeps working.
 */
#ifndef UNFALSIFY_H
#define UNFALSIFY_H

#include <stddef.h>

#define UNFALSIFY_API_VERSION 1
#define UNFALSIFY_CAPSULE "unfalsify._capi.table"

typedef enum {
  UNFALSIFY_OK = 0,
  UNFALSIFY_LIMIT = 1,      /* the bracket holds, but is wider than tol */
  UNFALSIFY_INVALID = 2,    /* a size out of range, a missing array, or a number that is not finite */
  UNFALSIFY_NOT_SQUARE = 3, /* the function needs nx = ny = nw, with C and E nonsingular */
  UNFALSIFY_OVERFLOW = 4,
  UNFALSIFY_NO_MEMORY = 5,
  UNFALSIFY_FAILED = 6
} unfalsify_status;

typedef enum { UNFALSIFY_BALL = 0, UNFALSIFY_BOX = 1 } unfalsify_shape;

/* A is required. A null C, E or F is the identity, and any other null part is zero. */
typedef struct {
  int nx, nu, ny, nw, nv;
  const double *A, *B, *C, *D, *E, *F, *offset_x, *offset_y;
} unfalsify_model;

typedef struct {
  double lower, upper; /* the pessimistic size lies between them; `upper` is the safe one */
  ptrdiff_t step;      /* where the returned trajectory reaches `lower` */
} unfalsify_bracket;

typedef struct {
  int version;

  /* Runs any model forward without noise, for `count` sequences that share u (samples by nu).
   * In: x0, count by nx; w, count by samples-1 by nw, or null for zero.
   * Out: x, count by samples by nx; y, count by samples by ny. Either may be null. */
  unfalsify_status (*simulate)(const unfalsify_model* model, ptrdiff_t samples, const double* u, ptrdiff_t count,
                               const double* x0, const double* w, double* x, double* y);

  /* The trajectories of a square model that explain u and y under `count` noise sequences.
   * In: v, count by samples by nv, or null for zero.
   * Out: x, count by samples by nx; w, count by samples-1 by nw. */
  unfalsify_status (*trajectories)(const unfalsify_model* model, ptrdiff_t samples, const double* u, const double* y,
                                   ptrdiff_t count, const double* v, double* x, double* w);

  /* The least ball or cube around zero that holds every feasible w[k] of a square model, to the relative gap tol.
   * In: noise, the radius of a ball or the nv half-widths of a box; time_limit in seconds, which may be infinite.
   * Out: the bracket, and the worst trajectory: x, samples by nx; w, samples-1 by nw; v, samples by nv. */
  unfalsify_status (*worst_case)(const unfalsify_model* model, ptrdiff_t samples, const double* u, const double* y,
                                 unfalsify_shape noise_shape, const double* noise, unfalsify_shape shape, double tol,
                                 double time_limit, int threads, unfalsify_bracket* bracket, double* x, double* w,
                                 double* v);
} unfalsify_api;

#ifdef Py_PYTHON_H
/* The table of the kernels that suit this processor, or null with a Python exception set. */
static inline const unfalsify_api* unfalsify_import(void) {
  const unfalsify_api* api;
  PyObject* module = PyImport_ImportModule("unfalsify._capi");
  if (!module) return NULL;
  Py_DECREF(module);
  api = (const unfalsify_api*)PyCapsule_Import(UNFALSIFY_CAPSULE, 0);
  if (!api || api->version >= UNFALSIFY_API_VERSION) return api;
  PyErr_Format(PyExc_ImportError,
               "This module needs version %d of the unfalsify C API, but found %d. Upgrade unfalsify.",
               UNFALSIFY_API_VERSION, api->version);
  return NULL;
}
#endif

#endif
