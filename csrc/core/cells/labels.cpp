#include "core/cells/labels.hpp"

#include "core/support/vector.hpp"

namespace vc::detail {
namespace {

// Open addressing with linear probing.
template <size_t Words>
class Dictionary {
 public:
  using Entry = Signature<Words>;
  std::vector<u32> first;

  // Codes for n labels, whose rows are start + i or, if there are `rows`, rows[i].
  void find(const Label* labels, size_t n, size_t start, const u32* rows, u32* codes) {
    Entry sought[kLabelBlock];
    for (size_t i = 0; i < n; ++i) sought[i].sign(labels[i]);
    find<true>(sought, labels, n, start, rows, codes);
  }

  // The same from their signatures. The `labels` are needed only if some may be `Long`.
  template <bool Long>
  void find(Entry* sought, const Label* labels, size_t n, size_t start, const u32* rows, u32* codes) {
    // A small table is kept sparser, since a second probe costs several times the first.
    while ((slots_.size() < kSparseSlots ? 8 : 2) * first.size() + 2 * n > slots_.size()) grow();
    char doubts[kLabelBlock];
    probe_once<Long>(slots_.data(), slots_.size() - 1, sought, n, codes, doubts);
    const std::string_view doubtful(doubts, n);
    for (size_t i = doubtful.find(true); i != doubtful.npos; i = doubtful.find(true, i + 1)) {
      size_t at = sought[i].code;
      const auto same = [&](const Entry& slot) {
        return slot.agrees(sought[i]) && (!Long || !slot.hashed() || labels[i].bytes == text(slot.code));
      };
      while (!same(slots_[at]) && slots_[at].rest != kEmpty.rest) at = (at + 1) & (slots_.size() - 1);
      if (slots_[at].rest == kEmpty.rest) add(at, sought[i], labels, i, rows ? rows[i] : start + i);
      codes[i] = slots_[at].code;
    }
  }

  // The signature of each code.
  Buffer<Entry> entries() const {
    Buffer<Entry> result(first.size());
    for (const Entry& slot : slots_)
      if (slot.rest != kEmpty.rest) result[slot.code] = slot;
    return result;
  }

  // What `find` needs beside a code's signature.
  std::string_view text(u32 code) const {
    return {text_.data() + ends_[code], ends_[code + 1] - ends_[code]};
  }

 private:
  static constexpr Entry kEmpty{{}, 0xFFFFFFFF, 0};  // no label has this length
  static constexpr size_t kSparseSlots = 1 << 16;

  // Most labels are in their first slot. This finds those without a branch, and marks the others in `doubts`.
  // It leaves each one's slot in its `code`, and is kept out of line so that its variables stay in registers.
  template <bool Long>
  __attribute__((noinline)) static void probe_once(const Entry* slots, size_t mask, Entry* sought, size_t n,
                                                   u32* codes, char* doubts) {
    for (size_t i = 0; i < n + kAhead; ++i) {
      if (i < n) __builtin_prefetch(slots + (sought[i].code = static_cast<u32>(sought[i].hash() & mask)));
      if (i < kAhead) continue;
      const Entry &entry = sought[i - kAhead], &slot = slots[entry.code];
      codes[i - kAhead] = slot.code;
      doubts[i - kAhead] = int{!slot.agrees(entry)} | int{Long && entry.hashed()};  // with no branch
    }
  }

  void add(size_t at, const Entry& entry, const Label* labels, size_t i, size_t row) {
    slots_[at] = entry;
    slots_[at].code = static_cast<u32>(first.size());
    first.push_back(static_cast<u32>(row));
    if (entry.hashed()) text_.insert(text_.end(), labels[i].bytes.begin(), labels[i].bytes.end());
    ends_.push_back(text_.size());
  }

  void grow() {
    Buffer<Entry> larger(std::max<size_t>(512, 2 * slots_.size()), kEmpty);
    for (const Entry& slot : slots_) {
      if (slot.rest == kEmpty.rest) continue;
      size_t at = slot.hash() & (larger.size() - 1);
      while (larger[at].rest != kEmpty.rest) at = (at + 1) & (larger.size() - 1);
      larger[at] = slot;
    }
    slots_ = std::move(larger);
  }

  Buffer<Entry> slots_;
  std::vector<char> text_;       // the long labels, end to end
  std::vector<size_t> ends_{0};  // [code + 1]
};

// Each part of the rows gets its own dictionary. Merging those in order gives the order of first appearance
// whatever the number of parts.
template <size_t Words>
Numbering number_with(const Context& context, size_t rows, const ReadLabels& read, const SignLabels& sign) {
  constexpr size_t kStretch = 1 << 21;  // between polls
  const size_t parts = std::clamp<size_t>(rows / 65536, 1, std::min(context.threads, 8));
  const auto bound = [&](size_t part) { return rows * part / parts; };
  Buffer<u32> codes(rows);
  std::vector<Dictionary<Words>> dictionaries(parts);
  for (size_t done = 0; done <= rows / parts; done += kStretch) {
    parallel_for(context, parts, [&](size_t part, int) {
      Label labels[kLabelBlock];
      std::vector<char> scratch;
      const size_t end = std::min(bound(part + 1), bound(part) + done + kStretch);
      for (size_t at = bound(part) + done; at < end; at += kLabelBlock) {
        const size_t n = std::min(kLabelBlock, end - at);
        if constexpr (Words == 1) {
          ShortSignature sought[kLabelBlock];
          if (sign && sign(at, at + n, sought)) {
            dictionaries[part].template find<false>(sought, labels, n, at, nullptr, &codes[at]);
            continue;
          }
        }
        read(at, at + n, labels, scratch);
        dictionaries[part].find(labels, n, at, nullptr, &codes[at]);
      }
    });
  }
  for (size_t part = 1; part < parts; ++part) {
    const Dictionary<Words> later = std::exchange(dictionaries[part], {});
    auto entries = later.entries();
    Buffer<u32> merged(entries.size());
    for (size_t at = 0; at < entries.size(); at += kLabelBlock) {
      if (context.poll) context.poll();
      Label labels[kLabelBlock];
      const size_t n = std::min(kLabelBlock, entries.size() - at);
      for (size_t i = 0; i < n; ++i) labels[i].bytes = later.text(static_cast<u32>(at + i));
      dictionaries[0].template find<true>(&entries[at], labels, n, 0, &later.first[at], &merged[at]);
    }
    u32* own = &codes[bound(part)];
    parallel_ranges(context, bound(part + 1) - bound(part), 1 << 17, [&](size_t begin, size_t end, size_t) {
      for (size_t i = begin; i < end; ++i) own[i] = merged[own[i]];
    });
  }
  return {std::move(codes), std::move(dictionaries[0].first)};
}

}  // namespace

// Narrower slots are faster, if the labels fit in them. The result is the same with either.
Numbering number_labels(const Context& context, size_t rows, const ReadLabels& read, const SignLabels& sign) {
  if (rows > kMaxRows)
    throw InputError("One table holds at most 4,294,967,294 rows. Tabulate it in parts, and add the cells.");
  constexpr size_t kSample = 64;
  size_t longer = 0;
  std::vector<char> scratch;
  for (size_t row = 0; row < rows; row += ceil_div(rows, kSample)) {
    Label label;
    read(row, row + 1, &label, scratch);
    longer += label.bytes.size() > ShortSignature::kInline;
  }
  return longer > kSample / 16 ? number_with<3>(context, rows, read, sign)
                               : number_with<1>(context, rows, read, sign);
}

Buffer<bool> other_than_names(const Context& context, size_t rows, const ReadLabels& read,
                              unsigned char kind) {
  constexpr unsigned char kLetter = 1, kDigit = 2, kOther = 4;
  unsigned char classes[256];
  for (int c = 0; c < 256; ++c) {
    const bool letter = (c >= 'A' && c <= 'Z') || (c >= 'a' && c <= 'z');
    classes[c] = letter ? kLetter : c >= '0' && c <= '9' ? kDigit : c == '-' || c == '_' ? 0 : kOther;
  }
  Buffer<bool> result(rows);
  parallel_ranges(context, rows, 256 * kLabelBlock, [&](size_t begin, size_t end, size_t) {
    Label labels[kLabelBlock];
    std::vector<char> scratch;
    for (; begin < end; begin += kLabelBlock) {
      const size_t n = std::min(kLabelBlock, end - begin);
      read(begin, begin + n, labels, scratch);
      for (size_t i = 0; i < n; ++i) __builtin_prefetch(labels[i].bytes.data());
      for (size_t i = 0; i < n; ++i) {
        unsigned char found = labels[i].kind == kind ? 0 : kOther;
        for (const unsigned char c : labels[i].bytes) found |= classes[c];
        result[begin + i] = found != (kLetter | kDigit);
      }
    }
  });
  return result;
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
