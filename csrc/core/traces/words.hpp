// Traces of products of block matrices, written as cyclic words and reduced by nesting.
#pragma once

#include <array>

#include "core/design/layout.hpp"

namespace vc::detail {

// The projector P of a partition, or its G = Z Z'.
struct Letter {
  int partition;
  bool projector;
};

// The trace of the product of up to four letters.
struct Word {
  std::array<Letter, 4> letters;
  size_t length;

  const Letter& operator[](size_t i) const { return letters[i % length]; }

  // The same for words that differ only by rotation or reflection.
  u32 key() const {
    u32 least = ~u32{0};
    for (size_t start = 0; start < length; ++start) {
      u32 forward = 0, backward = 0;
      for (size_t i = 0; i < length; ++i) {
        forward = forward << 8 | code((*this)[start + i]);
        backward = backward << 8 | code((*this)[start + length - i]);
      }
      least = std::min({least, forward, backward});
    }
    return least;
  }

  // Drops each projector that stands beside a coarser letter X, since then P X = X. Traces that are equal
  // by nesting become the same word, are evaluated once, and so cancel exactly.
  void reduce(const Layout& layout) {
    for (size_t i = 0; i < length && length > 1;) {
      const Partition& own = layout.partition(letters[i].partition);
      const auto absorbs = [&](size_t j) { return own.refines(layout.partition((*this)[j].partition)); };
      if (letters[i].projector && (absorbs(i + 1) || absorbs(i + length - 1))) {
        for (--length; i < length; ++i) letters[i] = letters[i + 1];
        i = 0;
      } else {
        ++i;
      }
    }
  }

 private:
  static u32 code(const Letter& letter) { return 2 * letter.partition + letter.projector + 1; }
};

}  // namespace vc::detail
