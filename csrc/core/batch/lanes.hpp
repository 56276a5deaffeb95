// Vectors that hold one table in each lane, and the way from a stack of tables into them.
#pragma once

#include <cstring>
#include <limits>

#include "core/batch/plan.hpp"
#include "core/support/extended.hpp"

// Every function that passes a vector is inlined, so no calling convention is involved.
#pragma GCC diagnostic ignored "-Wpsabi"

namespace vc::detail::lanes {

template <size_t W>
struct Types {
  typedef double Real __attribute__((vector_size(8 * W)));
  typedef u64 Bits __attribute__((vector_size(8 * W)));
};

template <class V>
constexpr size_t kWidth = sizeof(V) / 8;

template <class V>
using Bits = typename Types<kWidth<V>>::Bits;

// 1 where x > 0 and 0 where x is +0. It works on the bits because GCC compares 512-bit vectors lane by lane
// in a function that is only later inlined into AVX-512 code.
template <class V>
VC_INLINE V used(const V& x) {
  return (V)(-(-(Bits<V>)x >> 63) & u64{0x3FF0000000000000});
}

template <class V>
VC_INLINE V magnitude(const V& x) {
  return (V)((Bits<V>)x << 1 >> 1);
}

// 0 where x > 0, and NaN where it is not. Adding it marks the tables that cannot estimate the model.
template <class V>
VC_INLINE V nan_unless_positive(const V& x) {
  V result = {};
  for (size_t lane = 0; lane < kWidth<V>; ++lane)
    if (!(x[lane] > 0)) result[lane] = std::numeric_limits<double>::quiet_NaN();
  return result;
}

template <class V>
VC_INLINE bool any(const V& x) {
  u64 seen = 0;
  for (size_t lane = 0; lane < kWidth<V>; ++lane) seen |= ((Bits<V>)x)[lane];
  return seen != 0;
}

// The same for one table in extended precision.
VC_INLINE Extended used(const Extended& x) { return x.high > 0 ? 1.0 : 0.0; }
VC_INLINE Extended magnitude(const Extended& x) { return x.high < 0 ? -x : x; }
VC_INLINE Extended nan_unless_positive(const Extended& x) {
  return x.high > 0 ? 0 : std::numeric_limits<double>::quiet_NaN();
}
VC_INLINE bool any(const Extended& x) { return x.high != 0; }

// 1 / x, and 1 where x is 0.
template <class V>
VC_INLINE V reciprocal(const V& x) {
  return 1.0 / (x + (1.0 - used(x)));
}

// One step of a transposition: swaps the runs of `Run` lanes that lie off the diagonal.
template <size_t Run, class V, size_t... Lane>
VC_INLINE void swap_runs(V& x, V& y, std::index_sequence<Lane...>) {
  constexpr size_t W = kWidth<V>;
#if defined(__clang__)
  const V low = __builtin_shufflevector(x, y, (Lane & Run ? W + Lane - Run : Lane)...);
  y = __builtin_shufflevector(x, y, (Lane & Run ? W + Lane : Lane + Run)...);
#else
  const V low = __builtin_shuffle(x, y, Bits<V>{(Lane & Run ? W + Lane - Run : Lane)...});
  y = __builtin_shuffle(x, y, Bits<V>{(Lane & Run ? W + Lane : Lane + Run)...});
#endif
  x = low;
}

template <class V, size_t Run = 1>
VC_INLINE void transpose(V* square) {
  if constexpr (Run < kWidth<V>) {
#pragma GCC unroll 8
    for (size_t k = 0; k < kWidth<V>; ++k)
      if (!(k & Run)) swap_runs<Run>(square[k], square[k + Run], std::make_index_sequence<kWidth<V>>());
    transpose<V, 2 * Run>(square);
  }
}

// Item `part` of each 64-bit word as a double. Sets bits of `doubt` unless all are whole and in [0, 2^52).
template <class T, class V>
VC_INLINE V convert(const V& words, size_t part, Bits<V>& doubt) {
  // The doubles from 2^52 to 2^53 are the whole numbers, and their low 52 bits count up from 0.
  constexpr u64 kExponent = u64{0x433} << 52;
  Bits<V> given = (Bits<V>)words;
  if constexpr (std::is_same_v<T, double>) {
    const V rounded = words + 0x1p52;
    doubt |= ((Bits<V>)(rounded - 0x1p52) ^ given) | ((Bits<V>)rounded ^ kExponent) >> 52;
    return words;
  } else {
    if (sizeof(T) == 4)
      given = part == (__BYTE_ORDER__ == __ORDER_BIG_ENDIAN__) ? given & 0xFFFFFFFF : given >> 32;
    doubt |= given & ~u64{0} << (sizeof(T) == 4 ? 31 : 52);
    return (V)(given | kExponent) - 0x1p52;
  }
}

// Whether all went well. If not, `n` is left half written.
template <class V, class T>
VC_INLINE bool load_squares(const Tables& tables, size_t cells, const u32* place, size_t first, V* n) {
  constexpr size_t W = kWidth<V>, kParts = 8 / sizeof(T), kSpan = W * kParts;
  // A table shorter than a vector is read together with the start of what follows it.
  if (cells < kSpan && (first + W - 1) * cells + kSpan > tables.designs * cells) return false;
  const char* base = static_cast<const char*>(tables.counts);
  const size_t bytes = cells * sizeof(T), last = std::max(cells, kSpan) - kSpan;
  const char* table[W];
  for (size_t lane = 0; lane < W; ++lane)
    table[lane] = base + std::min(first + lane, tables.designs - 1) * bytes;
  // Reading W short tables abreast defeats the hardware's prefetcher, so ask for later ones in order.
  const bool fetch = cells >= kSpan && bytes < 2048 && first + 3 * W <= tables.designs;

  Bits<V> doubt = {};
  for (size_t next = 0; next < cells; next += kSpan) {
    const size_t cell = std::min(next, last);
    for (size_t at = 0; fetch && at < W * sizeof(V); at += 64)
      __builtin_prefetch(base + (first + 2 * W) * bytes + cell * W * sizeof(T) + at, 0, 2);
    V square[W];
#pragma GCC unroll 8
    for (size_t lane = 0; lane < W; ++lane)
      std::memcpy(&square[lane], table[lane] + cell * sizeof(T), sizeof(V));
    transpose(square);
#pragma GCC unroll 16
    for (size_t k = 0; k < kSpan; ++k)
      if (k < cells) n[place[cell + k]] = convert<T>(square[k / kParts], k % kParts, doubt);
  }
  return !any((V)doubt);
}

// Puts each cell of the tables from `first` on into n[place[cell]]. Spare lanes repeat the last table.
template <class V>
VC_INLINE void load(const Tables& tables, size_t cells, const u32* place, size_t first, V* n) {
  const auto type = tables.type;
  if (type == CountType::int32   ? load_squares<V, std::int32_t>(tables, cells, place, first, n)
      : type == CountType::int64 ? load_squares<V, std::int64_t>(tables, cells, place, first, n)
                                 : load_squares<V, double>(tables, cells, place, first, n))
    return;
  for (size_t lane = 0; lane < kWidth<V>; ++lane)
    for (size_t cell = 0; cell < cells; ++cell)
      n[place[cell]][lane] = checked_count(tables, cells, std::min(first + lane, tables.designs - 1), cell);
}

}  // namespace vc::detail::lanes
