// Traces of products of block matrices, reduced by nesting. This gives the special cases of Rojas's Table 1.
#pragma once

#include <array>

#include "core/design/layout.hpp"

namespace vc::detail {

// The projector P of a partition, or its G = Z Z'.
struct BlockMatrix {
  int partition;
  bool projector;
};

// The trace of the product of up to four matrices.
struct Trace {
  std::array<BlockMatrix, 4> matrices;
  size_t length;

  const BlockMatrix& operator[](size_t i) const { return matrices[i % length]; }

  // The same for products that differ only by rotation or reflection.
  u32 key() const {
    u64 forward = 0, backward = 0;
    for (size_t i = 0; i < length; ++i) {
      forward = forward << 8 | code(matrices[i]);
      backward |= u64{code(matrices[i])} << 8 * i;
    }
    // A word written twice holds all its rotations.
    const size_t bits = 8 * length;
    u64 least = ~u64{0};
    for (const u64 word : {forward, backward})
      for (size_t shift = 0; shift < bits; shift += 8)
        least = std::min(least, (word << bits | word) >> shift & ((u64{1} << bits) - 1));
    return static_cast<u32>(least);
  }

  // Drops each projector that stands beside a coarser matrix X, since then P X = X. Traces that are equal
  // by nesting become the same product, are evaluated once, and so cancel exactly.
  void reduce(const Layout& layout) {
    for (size_t i = 0; i < length && length > 1;) {
      const Partition& own = layout.partition(matrices[i].partition);
      const auto absorbs = [&](size_t j) { return own.refines(layout.partition((*this)[j].partition)); };
      if (matrices[i].projector && (absorbs(i + 1) || absorbs(i + length - 1))) {
        for (--length; i < length; ++i) matrices[i] = matrices[i + 1];
        i = 0;
      } else {
        ++i;
      }
    }
  }

 private:
  static u32 code(const BlockMatrix& matrix) { return 2 * matrix.partition + matrix.projector + 1; }
};

}  // namespace vc::detail
