#include "core/cells/labels.hpp"

#include <cstring>

#include "core/support/vector.hpp"

namespace vc::detail {
namespace {

template <class T>
u64 load(const char* p) {
  T value;
  std::memcpy(&value, p, sizeof value);
  return value;
}

u64 mix(u64 a, u64 b) {
  const auto product = static_cast<unsigned __int128>(a ^ 0x9E3779B97F4A7C15) * (b ^ 0xD6E8FEB86659FD93);
  return static_cast<u64>(product) ^ static_cast<u64>(product >> 64);
}

// A label of up to 19 bytes is its own signature, so finding it touches one cache line. A longer one is
// hashed, and compared in full when the hashes agree.
struct Signature {
  static constexpr size_t kInline = 19;
  u64 a, b;
  u32 c;

  Signature() = default;
  explicit Signature(const Label& label) : a(0), b(0), c(0) {
    const char* p = label.bytes.data();
    const size_t n = label.bytes.size();
    if (n > kInline) {
      for (size_t i = 0; i + 8 < n; i += 8) a = mix(a + i, load<u64>(p + i));
      b = load<u64>(p + n - 8);
    } else if (n >= 8) {
      a = load<u64>(p);
      b = load<u64>(p + std::min<size_t>(n - 8, 8));
      if (n > 16)
        c = static_cast<u32>(load<std::uint16_t>(p + n - 3) << 16 | load<std::uint8_t>(p + n - 1) << 8);
    } else if (n >= 4) {
      a = load<u32>(p);
      b = load<u32>(p + n - 4);
    } else if (n > 0) {
      a = load<std::uint8_t>(p) | load<std::uint8_t>(p + n / 2) << 8 | load<std::uint8_t>(p + n - 1) << 16;
    }
    c |= static_cast<u32>(std::min(n, kInline + 1) << 3 | label.kind);
  }

  u64 hash() const { return mix(mix(a, b), c); }
};

class Dictionary {
 public:
  std::vector<u32> first;

  // Codes for n labels, whose rows are row(0), row(1), ...
  template <class Row>
  void find(const Label* labels, size_t n, Row&& row, u32* codes) {
    while (2 * (first.size() + n) > slots_.size()) grow();
    const size_t mask = slots_.size() - 1;
    Signature signatures[kLabelBlock];
    size_t homes[kLabelBlock];
    for (size_t i = 0; i < n; ++i) {
      signatures[i] = Signature(labels[i]);
      __builtin_prefetch(&slots_[homes[i] = signatures[i].hash() & mask]);
    }
    for (size_t i = 0; i < n; ++i) {
      size_t at = homes[i];
      while (slots_[at].code != kEmpty && !matches(slots_[at], signatures[i], labels[i]))
        at = (at + 1) & mask;
      if (slots_[at].code == kEmpty) add(slots_[at], signatures[i], labels[i], row(i));
      codes[i] = slots_[at].code;
    }
  }

 private:
  static constexpr u32 kEmpty = 0xFFFFFFFF;
  struct Slot {
    u64 a, b;
    u32 c, code;
  };

  bool matches(const Slot& slot, const Signature& s, const Label& label) const {
    if ((slot.a ^ s.a) | (slot.b ^ s.b) | (slot.c ^ s.c)) return false;
    if (label.bytes.size() <= Signature::kInline) return true;
    return label.bytes == std::string_view(&text_[ends_[slot.code]], ends_[slot.code + 1] - ends_[slot.code]);
  }

  void add(Slot& slot, const Signature& s, const Label& label, size_t row) {
    slot = {s.a, s.b, s.c, static_cast<u32>(first.size())};
    first.push_back(static_cast<u32>(row));
    if (label.bytes.size() > Signature::kInline)
      text_.insert(text_.end(), label.bytes.begin(), label.bytes.end());
    ends_.push_back(text_.size());
  }

  void grow() {
    Buffer<Slot> larger(std::max<size_t>(64, 2 * slots_.size()), Slot{0, 0, 0, kEmpty});
    const size_t mask = larger.size() - 1;
    for (const Slot& slot : slots_) {
      if (slot.code == kEmpty) continue;
      size_t at = mix(mix(slot.a, slot.b), slot.c) & mask;
      while (larger[at].code != kEmpty) at = (at + 1) & mask;
      larger[at] = slot;
    }
    slots_ = std::move(larger);
  }

  Buffer<Slot> slots_;
  std::vector<char> text_;       // the long labels, end to end
  std::vector<size_t> ends_{0};  // [code + 1]
};

}  // namespace

// Each part of the rows gets its own dictionary. Merging those in order gives the order of first appearance
// whatever the number of parts.
Numbering number_labels(const Context& context, size_t rows, const ReadLabels& read) {
  if (rows > kMaxRows)
    throw InputError("One table holds at most 4,294,967,294 rows. Tabulate it in parts, and add the cells.");
  constexpr size_t kStretch = 1 << 19;
  const size_t parts = std::clamp<size_t>(rows / 65536, 1, std::min(context.threads, 8));
  const auto bound = [&](size_t part) { return rows * part / parts; };
  Buffer<u32> codes(rows);
  std::vector<Dictionary> dictionaries(parts);
  for (size_t done = 0; done <= rows / parts; done += kStretch) {
    parallel_for(context, parts, [&](size_t part, int) {
      Label labels[kLabelBlock];
      std::vector<char> scratch;
      const size_t end = std::min(bound(part + 1), bound(part) + done + kStretch);
      for (size_t at = bound(part) + done; at < end; at += kLabelBlock) {
        const size_t n = std::min(kLabelBlock, end - at);
        read(at, at + n, labels, scratch);
        dictionaries[part].find(labels, n, [at](size_t i) { return at + i; }, &codes[at]);
      }
    });
  }
  std::vector<std::vector<char>> scratch(kLabelBlock);
  for (size_t part = 1; part < parts; ++part) {
    const std::vector<u32> first = std::exchange(dictionaries[part], {}).first;
    Buffer<u32> merged(first.size());
    for (size_t at = 0; at < first.size(); at += kLabelBlock) {
      if (context.poll) context.poll();
      Label labels[kLabelBlock];
      const size_t n = std::min(kLabelBlock, first.size() - at);
      for (size_t i = 0; i < n; ++i) read(first[at + i], size_t{first[at + i]} + 1, labels + i, scratch[i]);
      dictionaries[0].find(labels, n, [&](size_t i) { return first[at + i]; }, &merged[at]);
    }
    u32* own = &codes[bound(part)];
    parallel_ranges(context, bound(part + 1) - bound(part), 1 << 17, [&](size_t begin, size_t end, size_t) {
      for (size_t i = begin; i < end; ++i) own[i] = merged[own[i]];
    });
  }
  return {std::move(codes), std::move(dictionaries[0].first)};
}

template <class T>
std::pair<T, T> extremes(const Context& context, const T* values, size_t size) {
  constexpr size_t kStep = 1 << 18;
  std::vector<std::pair<T, T>> parts(ceil_div(size, kStep));
  parallel_ranges(context, size, kStep, [&](size_t begin, size_t end, size_t chunk) {
    vectorised(context.isa, [&](auto) {
      T least = values[begin], most = least;
      for (size_t i = begin; i < end; ++i) {
        least = values[i] < least ? values[i] : least;
        most = values[i] > most ? values[i] : most;
      }
      parts[chunk] = {least, most};
    });
  });
  std::pair<T, T> result = parts[0];
  for (const auto& [least, most] : parts)
    result = {std::min(result.first, least), std::max(result.second, most)};
  return result;
}

template std::pair<std::int32_t, std::int32_t> extremes(const Context&, const std::int32_t*, size_t);
template std::pair<std::int64_t, std::int64_t> extremes(const Context&, const std::int64_t*, size_t);

}  // namespace vc::detail
