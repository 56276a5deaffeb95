// What a hash table holds of a label. A short label is its own signature, so finding it touches one cache
// line. A longer one is hashed, and compared in full when the hashes agree.
#pragma once

#include <cstring>
#include <string_view>

#include "core/support/runtime.hpp"

namespace vc::detail {

// Two labels are the same if their kinds and bytes are.
struct Label {
  std::string_view bytes;
  unsigned char kind = 0;  // below 8
};

template <size_t Words>
struct Signature {
  static constexpr size_t kInline = 8 * Words + 3;
  u64 words[Words];  // the first bytes, little-endian and padded with zeros
  u32 rest;          // three more bytes, then the length and the kind in the lowest
  u32 code;          // for the table's use

  VC_INLINE void sign(const Label& label) {
    const char* p = label.bytes.data();
    const size_t n = label.bytes.size();
    rest = static_cast<u32>(std::min(n, kInline + 1) << 3 | label.kind);
    if (n > kInline) {
      u64 sum = n;
      for (size_t i = 0; i + 8 < n; i += 8) sum = mix(sum + i, load<u64>(p + i));
      for (u64& word : words) word = 0;
      words[0] = mix(sum, load<u64>(p + n - 8));
    } else if (n >= 8) {
      // The eight bytes that end the label, shifted down, give those from `at` on with no load past its end.
      const auto from = [&](size_t at) VC_INLINE_LAMBDA {
        return at + 8 <= n ? load<u64>(p + at) : at < n ? load<u64>(p + n - 8) >> 8 * (at + 8 - n) : 0;
      };
      for (size_t k = 0; k < Words; ++k) words[k] = from(8 * k);
      rest |= static_cast<u32>(from(8 * Words) << 8);
    } else {
      for (u64& word : words) word = 0;
      if (n >= 4) words[0] = load<u32>(p) | load<u32>(p + n - 4) << 8 * (n - 4);
      for (size_t i = 0; n < 4 && i < n; ++i) words[0] |= load<std::uint8_t>(p + i) << 8 * i;
    }
  }

  // The same without a branch, for n <= kInline bytes of kind 0, where kInline + 1 bytes may be read.
  VC_INLINE void sign_padded(const char* p, size_t n) {
    const char* mask = kMask + sizeof kMask / 2 - n;
    for (size_t k = 0; k < Words; ++k) words[k] = load<u64>(p + 8 * k) & load<u64>(mask + 8 * k);
    rest = static_cast<u32>((load<u32>(p + 8 * Words) & load<u32>(mask + 8 * Words)) << 8 | n << 3);
  }

  VC_INLINE u32 hash() const {
    u64 sum = rest;
    for (const u64 word : words) sum = mix(word, sum);
    return static_cast<u32>(sum * 0x9E3779B97F4A7C15 >> 32);
  }
  VC_INLINE bool hashed() const { return (rest & 0xFF) >> 3 > kInline; }
  VC_INLINE bool agrees(const Signature& other) const {
    u64 difference = rest ^ other.rest;
    for (size_t k = 0; k < Words; ++k) difference |= words[k] ^ other.words[k];
    return difference == 0;
  }

 private:
  static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__ && kInline < 31);
  static constexpr char kMask[64] =
      "\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF"
      "\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF\xFF";

  template <class T>
  static VC_INLINE u64 load(const char* p) {
    T value;
    std::memcpy(&value, p, sizeof value);
    return value;
  }

  static VC_INLINE u64 mix(u64 a, u64 b) {
    const auto product = static_cast<unsigned __int128>(a ^ 0x9E3779B97F4A7C15) * (b ^ 0xD6E8FEB86659FD93);
    return static_cast<u64>(product) ^ static_cast<u64>(product >> 64);
  }
};

using ShortSignature = Signature<1>;

}  // namespace vc::detail
