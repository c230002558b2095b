# cython: boundscheck=False, wraparound=False, cdivision=True
"""The arithmetic of one sample of many small Kalman filters. The first axis of an array runs over the filters.

A filter's point is (x, w, theta), with n entries. Each routine costs O(n^3) a filter. One whose arithmetic fails gets
an infinite cost and keeps its point, so that no model is ever called with NaN.
"""

from libc.math cimport INFINITY, fabs, isfinite, log, sqrt

import numpy as np

cdef double JITTER = 1e-12  # of a variance, and in squared units: keeps a covariance invertible
cdef double TAILS = 10  # degrees of freedom of the Student distribution that judges a miss, so one cannot decide all


cdef void multiply(const double* a, const double* b, double* out, int rows, int inner, int columns) noexcept:
    """out = a b."""
    cdef int i, j, k
    for i in range(rows):
        for j in range(columns):
            out[i * columns + j] = 0
        for k in range(inner):
            if a[i * inner + k] != 0:
                for j in range(columns):
                    out[i * columns + j] += a[i * inner + k] * b[k * columns + j]


cdef void add_product(const double* a, const double* b, double* out, int rows, int inner) noexcept:
    """out += a b', which is known to be symmetric."""
    cdef int i, j, k
    for i in range(rows):
        for j in range(i + 1):
            for k in range(inner):
                out[i * rows + j] += a[i * inner + k] * b[j * inner + k]
            out[j * rows + i] = out[i * rows + j]


cdef double factor(double* a, int n) noexcept:
    """Overwrite the lower triangle by its Cholesky factor, and return the logarithm of the determinant."""
    cdef int i, j, k
    cdef double total = 0, least
    for j in range(n):
        least = JITTER * (fabs(a[j * n + j]) + JITTER)
        for i in range(j, n):
            for k in range(j):
                a[i * n + j] -= a[i * n + k] * a[j * n + k]
        a[j * n + j] = sqrt(fabs(a[j * n + j]) + least)
        for i in range(j + 1, n):
            a[i * n + j] /= a[j * n + j]
        total += 2 * log(a[j * n + j])
    return total


cdef double solve(const double* lower, double* b, int n) noexcept:
    """Overwrite b by inverse(S) b, given the factor of S, and return b' inverse(S) b."""
    cdef int i, k
    cdef double total = 0
    for i in range(n):
        for k in range(i):
            b[i] -= lower[i * n + k] * b[k]
        b[i] /= lower[i * n + i]
        total += b[i] * b[i]
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            b[i] -= lower[k * n + i] * b[k]
        b[i] /= lower[i * n + i]
    return total


cdef double spread(
    const double* slopes, const double* covariance, const double* noise, double* across, double* lower, int m, int n
) noexcept:
    """across = slopes covariance, and the factor of across slopes' + noise, whose log determinant is returned."""
    cdef int i
    multiply(slopes, covariance, across, m, n, n)
    for i in range(m * m):
        lower[i] = noise[i]
    add_product(across, slopes, lower, m, n)
    return factor(lower, m)


cdef int require(bint fits) except -1:
    if not fits:
        raise ValueError("The arrays of the filters disagree in shape.")
    return 0


cdef bint shaped(const double[:, :, ::1] array, Py_ssize_t count, Py_ssize_t rows, Py_ssize_t columns) noexcept:
    return array.shape[0] == count and array.shape[1] == rows and array.shape[2] == columns


def spokes(const double[:, :, ::1] covariance, int count, double reach):
    """Moves of each of the first `count` entries by `reach` standard deviations, up and then down.

    The other entries follow as they are correlated with it.
    """
    cdef int n = covariance.shape[1], b, i, j
    require(0 <= count <= n and covariance.shape[2] == n)
    found = np.empty((covariance.shape[0], 2 * count, n))
    cdef double[:, :, ::1] moves = found
    cdef double scale
    for b in range(covariance.shape[0]):
        for i in range(count):
            scale = reach / sqrt(covariance[b, i, i]) if covariance[b, i, i] > 0 else 0
            for j in range(n):
                moves[b, i, j] = scale * covariance[b, i, j]
                moves[b, count + i, j] = -moves[b, i, j]
    return found


def stencil(const double[:, ::1] mean, const double[:, :, ::1] probes, int moved, double step, const double[::1] scale):
    """Each point, its first `moved` entries stepped in turn, and the point plus each probe: all times `scale`."""
    cdef int size = scale.shape[0], b, i, j
    require(0 <= moved <= size <= mean.shape[1] and shaped(probes, mean.shape[0], probes.shape[1], mean.shape[1]))
    found = np.empty((mean.shape[0], 1 + moved + probes.shape[1], size))
    cdef double[:, :, ::1] points = found
    for b in range(mean.shape[0]):
        for i in range(points.shape[1]):
            for j in range(size):
                points[b, i, j] = scale[j] * (
                    mean[b, j] + (probes[b, i - 1 - moved, j] if i > moved else step if i == j + 1 else 0)
                )
    return found


def linearise(
    const double[:, :, ::1] values,
    const double[:, :, ::1] probes,
    int moved,
    double step,
    const double[:, :, ::1] covariance,
    const double[:, ::1] noise,
    double[:, :, ::1] slopes,
):
    """Fill the first `moved` columns of `slopes` from the values on a stencil.

    Return by how many squared standard deviations of the value each probe departs from that line.
    """
    cdef int count = values.shape[0], m = values.shape[2], n = covariance.shape[1], b, i, j, k
    require(0 <= moved <= n and values.shape[1] == 1 + moved + probes.shape[1] and shaped(slopes, count, m, n))
    require(shaped(probes, count, probes.shape[1], n) and shaped(covariance, count, n, n))
    require(noise.shape[0] == noise.shape[1] == m > 0)
    found = np.empty((count, probes.shape[1]))
    cdef double[:, ::1] departures = found
    cdef double[::1] work = np.empty(m * (n + m + 1))
    cdef double* lower = &work[m * n]
    cdef double* miss = lower + m * m
    for b in range(count):
        for i in range(m):
            for j in range(moved):
                slopes[b, i, j] = (values[b, 1 + j, i] - values[b, 0, i]) / step
        spread(&slopes[b, 0, 0], &covariance[b, 0, 0], &noise[0, 0], &work[0], lower, m, n)
        for k in range(probes.shape[1]):
            for i in range(m):
                miss[i] = values[b, 1 + moved + k, i] - values[b, 0, i]
                for j in range(moved):
                    miss[i] -= slopes[b, i, j] * probes[b, k, j]
            departures[b, k] = solve(lower, miss, m)
            if not isfinite(departures[b, k]):
                departures[b, k] = 0
    return found


def correct(
    double[:, ::1] mean,
    double[:, :, ::1] covariance,
    double[::1] cost,
    const double[:, ::1] miss,
    const double[:, :, ::1] slopes,
    const double[:, ::1] noise,
):
    """Take in a measurement, add its -2 log likelihood to `cost`, and return its squared standard deviations."""
    cdef int count = mean.shape[0], n = mean.shape[1], m = noise.shape[0], b, i, j
    require(shaped(covariance, count, n, n) and shaped(slopes, count, m, n) and noise.shape[1] == m > 0)
    require(cost.shape[0] == miss.shape[0] == count and miss.shape[1] == m)
    found = np.empty(count)
    cdef double[::1] surprise = found, work = np.empty(3 * m * n + m * m + m + 2 * n * n)
    cdef double* across = &work[0]
    cdef double* gain = across + m * n
    cdef double* passed = gain + m * n
    cdef double* lower = passed + m * n
    cdef double* weighted = lower + m * m
    cdef double* kept = weighted + m
    cdef double* product = kept + n * n
    for b in range(count):
        cost[b] += spread(&slopes[b, 0, 0], &covariance[b, 0, 0], &noise[0, 0], across, lower, m, n)
        for i in range(m):
            weighted[i] = miss[b, i]
        surprise[b] = solve(lower, weighted, m)
        cost[b] += (TAILS + m) * log(1 + surprise[b] / TAILS)
        if not isfinite(cost[b]):
            cost[b], surprise[b] = INFINITY, 0
            continue
        for j in range(n):
            for i in range(m):
                mean[b, j] += across[i * n + j] * weighted[i]
                gain[j * m + i] = across[i * n + j]
            solve(lower, gain + j * m, m)
        # Joseph's form, which stays positive where the noise is tiny.
        multiply(gain, &slopes[b, 0, 0], kept, n, m, n)
        for j in range(n):
            kept[j * n + j] -= 1
        multiply(kept, &covariance[b, 0, 0], product, n, n, n)
        multiply(gain, &noise[0, 0], passed, n, m, m)
        covariance[b, :, :] = 0
        add_product(product, kept, &covariance[b, 0, 0], n, n)
        add_product(passed, gain, &covariance[b, 0, 0], n, m)
    return found


def predict(
    double[:, ::1] mean,
    double[:, :, ::1] covariance,
    double[::1] cost,
    const double[:, ::1] pushes,
    const double[:, ::1] ahead,
    const double[:, :, ::1] slopes,
):
    """Move x to `ahead`, draw w afresh with standard deviations `pushes`, and return the smoother's gains."""
    cdef int count = mean.shape[0], n = mean.shape[1], nx = ahead.shape[1], nw = pushes.shape[1], b, i, j
    require(shaped(covariance, count, n, n) and shaped(slopes, count, nx, n) and nw <= n - nx and nx > 0)
    require(cost.shape[0] == pushes.shape[0] == ahead.shape[0] == count)
    found = np.zeros((count, n, n))
    cdef double[:, :, ::1] gains = found
    cdef double[:, ::1] transition = np.zeros((n, n)), across = np.empty((n, n)), lower = np.empty((n, n))
    cdef double total
    for i in range(nx + nw, n):
        transition[i, i] = 1
    for b in range(count):
        total = 0
        for i in range(nx):
            for j in range(n):
                transition[i, j] = slopes[b, i, j]
                total += ahead[b, i] * ahead[b, i] + slopes[b, i, j] * slopes[b, i, j]
        if not isfinite(total):
            cost[b] = INFINITY
            continue
        multiply(&transition[0, 0], &covariance[b, 0, 0], &across[0, 0], n, n, n)
        covariance[b, :, :] = 0
        add_product(&across[0, 0], &transition[0, 0], &covariance[b, 0, 0], n, n)
        for i in range(nx):
            mean[b, i] = ahead[b, i]
        for i in range(nx, nx + nw):
            mean[b, i], covariance[b, i, i] = 0, pushes[b, i - nx] ** 2
        lower[:, :] = covariance[b]
        factor(&lower[0, 0], n)
        for j in range(n):
            for i in range(n):
                gains[b, j, i] = across[i, j]
            solve(&lower[0, 0], &gains[b, j, 0], n)
    return found


def survivors(
    const double[:, ::1] mean,
    const double[:, :, ::1] covariance,
    const double[::1] cost,
    const Py_ssize_t[::1] family,
    int families,
    int siblings,
    double behind,
    double alike,
):
    """The filters to go on with, best first: up to `siblings` in each of the best `families`.

    None is more than `behind` its family's best in cost, or within `alike` standard deviations of a better filter.
    """
    cdef int count = mean.shape[0], n = mean.shape[1], kept = 0, leaders = 0, elder, other, b, i, j, k
    require(shaped(covariance, count, n, n) and cost.shape[0] == family.shape[0] == count)
    found = np.argsort(cost)
    cdef Py_ssize_t[::1] order = found
    cdef bint keep, apart
    cdef double variance
    for i in range(count):
        b, elder = order[i], 0
        keep = isfinite(cost[b])
        for k in range(kept):
            other, apart = order[k], False
            for j in range(n):
                variance = min(covariance[b, j, j], covariance[other, j, j])
                apart |= (mean[b, j] - mean[other, j]) ** 2 > alike * alike * variance
            keep &= apart
            if family[other] == family[b]:
                elder += 1
                keep &= elder < siblings and cost[b] < cost[other] + behind
        if keep and (elder or leaders < families):
            order[kept] = b
            kept, leaders = kept + 1, leaders + (elder == 0)
    return found[:kept]
