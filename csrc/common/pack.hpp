// Four numbers that move as one: an AVX2 register where the build has them, otherwise a plain array.
#pragma once

#include <algorithm>
#include <cmath>
#include <type_traits>
#include <utility>

#include "common/numbers.hpp"

#ifdef __AVX2__
#include <immintrin.h>
#endif

// Forced inlining pays only on vector registers. Elsewhere it would just lengthen the build.
#if defined(__GNUC__) && defined(__AVX2__) && !defined(UNFALSIFY_COMPACT)
#define UNFALSIFY_INLINE inline __attribute__((always_inline))
#define UNFALSIFY_INLINED __attribute__((always_inline))  // the same for a lambda
#else
#define UNFALSIFY_INLINE inline
#define UNFALSIFY_INLINED
#endif

#if defined(__GNUC__) && !defined(UNFALSIFY_COMPACT)
#define UNFALSIFY_UNROLL _Pragma("GCC unroll 16")
#else
#define UNFALSIFY_UNROLL
#endif

namespace unfalsify {

inline constexpr int kLanes = 4;
#ifdef __AVX2__
inline constexpr bool kVectorRegisters = true;
#else
inline constexpr bool kVectorRegisters = false;
#endif

// A pass over a record works on tiles of this many packs, which are enough independent sums to hide their latency.
inline constexpr int kTilePacks = 8, kTile = kTilePacks * kLanes;

constexpr int packs_for(int count) { return (count + kLanes - 1) / kLanes; }

template <class Real, int Width = kLanes>
struct Pack {
  static_assert(Width == kLanes);
  Real lane[kLanes];

  Pack() = default;
  Pack(Real value) : lane{value, value, value, value} {}
  Pack(Real a, Real b, Real c, Real d) : lane{a, b, c, d} {}
  template <class Other>
  explicit Pack(const Pack<Other>& p) : lane{Real(p[0]), Real(p[1]), Real(p[2]), Real(p[3])} {}

  Real operator[](int i) const { return lane[i]; }
  void set(int i, Real value) { lane[i] = value; }
  void store(Real* to) const { to[0] = lane[0], to[1] = lane[1], to[2] = lane[2], to[3] = lane[3]; }

  template <class Op>
  static Pack each(const Pack& a, const Pack& b, Op op) {
    Pack result;
    for (int i = 0; i < kLanes; ++i) result.lane[i] = op(a.lane[i], b.lane[i]);
    return result;
  }
  // clang-format off
  friend Pack operator+(const Pack& a, const Pack& b) { return each(a, b, [](Real x, Real y) { return x + y; }); }
  friend Pack operator-(const Pack& a, const Pack& b) { return each(a, b, [](Real x, Real y) { return x - y; }); }
  friend Pack operator*(const Pack& a, const Pack& b) { return each(a, b, [](Real x, Real y) { return x * y; }); }
  friend Pack operator/(const Pack& a, const Pack& b) { return each(a, b, [](Real x, Real y) { return x / y; }); }
  friend Pack operator-(const Pack& a) { return {-a[0], -a[1], -a[2], -a[3]}; }
  // Like the processor's, these two return b when either is NaN.
  friend Pack max(const Pack& a, const Pack& b) { return each(a, b, [](Real x, Real y) { return x > y ? x : y; }); }
  friend Pack min(const Pack& a, const Pack& b) { return each(a, b, [](Real x, Real y) { return x < y ? x : y; }); }
  friend Pack sqrt(const Pack& a) { return each(a, a, [](Real x, Real) { using std::sqrt; return sqrt(x); }); }
  // clang-format on
  friend Pack abs(const Pack& a) { return max(a, -a); }
  friend void transpose(Pack& a, Pack& b, Pack& c, Pack& d) {
    Pack* rows[] = {&a, &b, &c, &d};
    for (int i = 0; i < kLanes; ++i)
      for (int j = 0; j < i; ++j) std::swap(rows[i]->lane[j], rows[j]->lane[i]);
  }
};

#ifdef __AVX2__
template <>
struct Pack<double> {
  __v4df lane;

  Pack() = default;
  Pack(__m256d value) : lane(value) {}
  Pack(double value) : lane(_mm256_set1_pd(value)) {}
  Pack(double a, double b, double c, double d) : lane(_mm256_setr_pd(a, b, c, d)) {}
  template <class Other>
  explicit Pack(const Pack<Other>& p) : Pack(double(p[0]), double(p[1]), double(p[2]), double(p[3])) {}

  double operator[](int i) const { return lane[i]; }
  void set(int i, double value) { lane[i] = value; }
  void store(double* to) const { _mm256_storeu_pd(to, lane); }

  friend Pack operator+(Pack a, Pack b) { return a.lane + b.lane; }
  friend Pack operator-(Pack a, Pack b) { return a.lane - b.lane; }
  friend Pack operator*(Pack a, Pack b) { return a.lane * b.lane; }
  friend Pack operator/(Pack a, Pack b) { return a.lane / b.lane; }
  friend Pack operator-(Pack a) { return -a.lane; }
  friend Pack max(Pack a, Pack b) { return _mm256_max_pd(a.lane, b.lane); }
  friend Pack min(Pack a, Pack b) { return _mm256_min_pd(a.lane, b.lane); }
  friend Pack sqrt(Pack a) { return _mm256_sqrt_pd(a.lane); }
  friend Pack abs(Pack a) { return _mm256_andnot_pd(_mm256_set1_pd(-0.0), a.lane); }
  friend void transpose(Pack& a, Pack& b, Pack& c, Pack& d) {
    const __m256d ab_even = _mm256_unpacklo_pd(a.lane, b.lane), ab_odd = _mm256_unpackhi_pd(a.lane, b.lane);
    const __m256d cd_even = _mm256_unpacklo_pd(c.lane, d.lane), cd_odd = _mm256_unpackhi_pd(c.lane, d.lane);
    a.lane = _mm256_insertf128_pd(ab_even, _mm256_castpd256_pd128(cd_even), 1);
    b.lane = _mm256_insertf128_pd(ab_odd, _mm256_castpd256_pd128(cd_odd), 1);
    c.lane = _mm256_permute2f128_pd(ab_even, cd_even, 0x31);
    d.lane = _mm256_permute2f128_pd(ab_odd, cd_odd, 0x31);
  }
};
#endif

#ifdef __AVX512F__
template <>
struct Pack<double, 8> {
  __v8df lane;

  Pack() = default;
  Pack(__m512d value) : lane(value) {}
  Pack(double value) : lane(_mm512_set1_pd(value)) {}

  double operator[](int i) const { return lane[i]; }
  void set(int i, double value) { lane[i] = value; }

  friend Pack operator+(Pack a, Pack b) { return a.lane + b.lane; }
  friend Pack operator-(Pack a, Pack b) { return a.lane - b.lane; }
  friend Pack operator*(Pack a, Pack b) { return a.lane * b.lane; }
  friend Pack operator/(Pack a, Pack b) { return a.lane / b.lane; }
  friend Pack operator-(Pack a) { return -a.lane; }
  // The forms without a mask start from an undefined value, which GCC warns of.
  friend Pack max(Pack a, Pack b) { return _mm512_maskz_max_pd(0xFF, a.lane, b.lane); }
  friend Pack min(Pack a, Pack b) { return _mm512_maskz_min_pd(0xFF, a.lane, b.lane); }
  friend Pack sqrt(Pack a) { return _mm512_maskz_sqrt_pd(0xFF, a.lane); }
  friend Pack abs(Pack a) { return _mm512_abs_pd(a.lane); }
  friend double sum(Pack a) { return ((a[0] + a[1]) + (a[2] + a[3])) + ((a[4] + a[5]) + (a[6] + a[7])); }
  friend double largest(Pack a) { return *std::max_element(a.numbers(), a.numbers() + 8); }

 private:
  const double* numbers() const { return reinterpret_cast<const double*>(&lane); }
};
#endif

using Packed = Pack<double>;

template <class Real, int Width>
UNFALSIFY_INLINE Pack<Real, Width>& operator+=(Pack<Real, Width>& a, const Pack<Real, Width>& b) {
  return a = a + b;
}

template <class Real, int Width>
UNFALSIFY_INLINE Pack<Real, Width>& operator-=(Pack<Real, Width>& a, const Pack<Real, Width>& b) {
  return a = a - b;
}

template <class Real>
Real sum(const Pack<Real>& p) {
  return (p[0] + p[1]) + (p[2] + p[3]);
}

template <class Real>
double largest(const Pack<Real>& p) {
  const Pack<Real> halves = max(p, Pack<Real>(p[2], p[3], p[0], p[1]));
  return double(halves[0] > halves[1] ? halves[0] : halves[1]);
}

template <class Real, int Width>
double smallest(const Pack<Real, Width>& p) {
  return -largest(-p);
}

// Writes `count` packs, `stride` apart, as the columns of up to four consecutive rows of a row-major array.
UNFALSIFY_INLINE void store_rows(const Packed* columns, int count, int lanes, double* rows, int stride = 1) {
  if (count == 1 && lanes == kLanes) return columns[0].store(rows);
  int j = 0;
  for (; lanes == kLanes && j + kLanes <= count; j += kLanes) {
    const Packed* at = columns + j * stride;
    Packed a = at[0], b = at[stride], c = at[2 * stride], d = at[3 * stride];
    transpose(a, b, c, d);
    a.store(rows + j), b.store(rows + count + j), c.store(rows + 2 * count + j), d.store(rows + 3 * count + j);
  }
  for (; j < count; ++j)
    for (int lane = 0; lane < lanes; ++lane) rows[lane * count + j] = columns[j * stride][lane];
}

// Reads two neighbouring columns of four rows, and starts to fetch `ahead` from main memory.
UNFALSIFY_INLINE void load_pair(const double* at, Index stride, [[maybe_unused]] Index ahead, Packed& first,
                                Packed& second) {
#ifdef __AVX2__
  __builtin_prefetch(at + ahead, 0, 2);
  const __m256d even = _mm256_loadu2_m128d(at + 2 * stride, at),
                odd = _mm256_loadu2_m128d(at + 3 * stride, at + stride);
  first = _mm256_unpacklo_pd(even, odd), second = _mm256_unpackhi_pd(even, odd);
#else
  for (int lane = 0; lane < kLanes; ++lane, at += stride) first.set(lane, at[0]), second.set(lane, at[1]);
#endif
}

// Entry i of a vector that is stored in consecutive packs.
template <class Real>
UNFALSIFY_INLINE Real entry(const Pack<Real>* packs, int i) {
  return packs[unsigned(i) / kLanes][int(unsigned(i) % kLanes)];
}

UNFALSIFY_INLINE double entry(const Packed* packs, int i) { return reinterpret_cast<const double*>(packs)[i]; }

template <class Real>
UNFALSIFY_INLINE void set_entry(Pack<Real>* packs, int i, Real value) {
  packs[unsigned(i) / kLanes].set(int(unsigned(i) % kLanes), value);
}

}  // namespace unfalsify
