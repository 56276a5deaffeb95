// The well-filled beginnings of the one-sided walk's rows, held as bytes and added by vectors.
//
// A row lists levels of x from the largest down, so it thins out as it goes. Each row keeps densely as many
// panels of 64 levels as repay it, and the core is a staircase: wide for large levels of y, empty for small.
#pragma once

#include <cstring>

#include "core/support/vector.hpp"

namespace vc::detail {

template <size_t W>
struct Words;
template <>
struct Words<2> {
  typedef u64 type __attribute__((vector_size(16)));
};
template <>
struct Words<4> {
  typedef u64 type __attribute__((vector_size(32)));
};
template <>
struct Words<8> {
  typedef u64 type __attribute__((vector_size(64)));
};

class DenseCore {
 public:
  static constexpr u32 kPanel = 64, kMostCount = 32;

  // How many sparse entries take as long to add as one panel.
  static u32 entries_a_panel(Isa isa) { return isa == Isa::avx512 ? 8 : isa == Isa::avx2 ? 10 : 20; }

  // A row that a source meets, with the weights of its paths in the two traces.
  struct Visit {
    double weights[2];
    u32 first_panel, panels;
  };

  DenseCore() = default;
  // first_panel[row] is the total of the panels of the rows before it. Each row must then be cleared.
  explicit DenseCore(Buffer<u32> first_panel)
      : first_(std::move(first_panel)), words_(size_t{first_.end()[-1]} * 8) {}

  bool empty() const { return first_.empty(); }
  VC_INLINE u32 panels(size_t row) const { return first_[row + 1] - first_[row]; }
  VC_INLINE u32 first_panel(size_t row) const { return first_[row]; }
  VC_INLINE void fetch(u32 panel) const { __builtin_prefetch(words_.data() + size_t{panel} * 8); }

  void clear(size_t row) { std::fill_n(words_.data() + offset(row), size_t{panels(row)} * 8, 0); }

  // A byte is the last four bits of a double's exponent and the first four of its fraction. Alone in a word
  // it is the count times 2^-1022, so that it is read without a conversion. A panel is eight words, and byte
  // k of word l is target 8 k + l.
  void set(size_t row, u32 place, u32 count) {
    const double scaled = count * 0x1p-1022;
    u64 bits;
    std::memcpy(&bits, &scaled, 8);
    words_[offset(row) + place / kPanel * 8 + place % 8] |= bits >> 48 << place / 8 % 8 * 8;
  }

  // Adds the paths through some rows to sums[target][trace], in the first `most` panels. Returns how many
  // panels it reached. The visits are used up.
  template <class L>
  VC_INLINE size_t add(Visit* visits, size_t n, size_t most, double* sums) const {
    size_t panel = 0;
    for (; n > 0 && panel < most; ++panel) {
      add_panel<L>(visits, n, panel, sums + 2 * panel * kPanel);
      size_t kept = 0;
      for (size_t v = 0; v < n; ++v) {
        const Visit visit = visits[v];
        visits[kept] = visit;
        kept += visit.panels > panel + 1;
      }
      n = kept;
    }
    return panel;
  }

  // Weights are multiplied by this, which leaves room for counts below 2^22.
  static constexpr double kScale = 0x1p1000;

 private:
  VC_INLINE size_t offset(size_t row) const { return size_t{first_[row]} * 8; }

  template <class L>
  VC_INLINE void add_panel(const Visit* visits, size_t n, size_t panel, double* __restrict sums) const {
    using Vector = typename L::type;
    using Bits = typename Words<L::width>::type;
    constexpr size_t kBytes = L::width == 8 ? 8 : 4;  // as many as the registers hold
#pragma GCC unroll 4
    for (size_t word = 0; word < 8; word += L::width) {
      const u64* words = words_.data() + 8 * panel + word;
#pragma GCC unroll 2
      for (size_t first = 0; first < 8; first += kBytes) {
        Vector tile[2][kBytes] = {};
        for (size_t v = 0; v < n; ++v) {
          const u64* own = words + size_t{visits[v].first_panel} * 8;
          if (word + first == 0) __builtin_prefetch(own + 8);  // the next panel
          Bits bits;
          std::memcpy(&bits, own, sizeof bits);
#pragma GCC unroll 8
          for (size_t k = 0; k < kBytes; ++k) {
            const size_t byte = first + k;
            const Vector counts = Vector((byte == 7 ? bits >> 8 : bits << (48 - 8 * byte)) & u64{0xFF} << 48);
            tile[0][k] += counts * visits[v].weights[0];
            tile[1][k] += counts * visits[v].weights[1];
          }
        }
#pragma GCC unroll 8
        for (size_t k = 0; k < kBytes; ++k) {
          double* out = sums + 2 * (8 * (first + k) + word);
#pragma GCC unroll 2
          for (size_t half = 0; half < L::width; half += L::width / 2) {
            Vector pairs = {};  // the two traces, for half of the targets
#pragma GCC unroll 8
            for (size_t lane = 0; lane < L::width; ++lane) pairs[lane] = tile[lane % 2][k][half + lane / 2];
            L::at(out + 2 * half) += pairs * (0x1p1022 / kScale);
          }
        }
      }
    }
  }

  Buffer<u32> first_;
  Buffer<u64> words_;
};

}  // namespace vc::detail
