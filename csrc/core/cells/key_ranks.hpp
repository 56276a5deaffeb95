// Numbers the distinct keys of a list in increasing order, without moving or comparing them.
//
// A key's rank is the count of set bits before its own in a bitmap of the keys. Only the words of that bitmap
// that are not zero are kept, and a coarse bitmap of those finds each one's place in the same way.
#pragma once

#include "core/support/vector.hpp"

namespace vc::detail {

class KeyRanks {
 public:
  // Whether n keys below `span` repay a pass over the coarse bitmap.
  static bool suits(size_t span, size_t n) { return span <= u64{1} << 32 && span >> 13 <= n; }

  // Replaces each key by its rank, and returns how many are distinct.
  size_t replace(Isa isa, u32* keys, size_t n, size_t span) {
    size_t distinct = 0;
    // AVX2 brings the instruction that counts bits.
    with_avx2(isa, [&](auto) VC_INLINE_LAMBDA { distinct = rank(keys, n, span); });
    return distinct;
  }

 private:
  class Bitmap {
   public:
    void clear(size_t words) {
      std::fill_n(bits_.at_least(words), words_ = words, 0);
      before_.at_least(words);
    }
    VC_INLINE void set(u32 bit) { bits_[bit / 64] |= u64{1} << bit % 64; }
    // Once every bit is set: prepares for `rank`, and returns how many there are.
    VC_INLINE size_t count() {
      u32 total = 0;
      for (size_t w = 0; w < words_; ++w) {
        before_[w] = total - 1;
        total += __builtin_popcountll(bits_[w]);
      }
      return total;
    }
    VC_INLINE u32 rank(u32 bit) const {
      return before_[bit / 64] + __builtin_popcountll(bits_[bit / 64] << (~bit % 64));
    }

   private:
    Buffer<u64> bits_;
    Buffer<u32> before_;  // [word]: the bits set in earlier words, less one
    size_t words_ = 0;
  };

  VC_INLINE size_t rank(u32* keys, size_t n, size_t span) {
    coarse_.clear(ceil_div(span, 64 * 64));
    for (size_t i = 0; i < n; ++i) coarse_.set(keys[i] / 64);
    fine_.clear(coarse_.count());
    for (size_t i = 0; i < n; ++i) fine_.set(keys[i] = coarse_.rank(keys[i] / 64) * 64 + keys[i] % 64);
    const size_t distinct = fine_.count();
    for (size_t i = 0; i < n; ++i) keys[i] = fine_.rank(keys[i]);
    return distinct;
  }

  Bitmap coarse_, fine_;
};

}  // namespace vc::detail
