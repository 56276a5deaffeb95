// Sorts labels seven bytes at a time. Comparing whole strings would miss the cache at every step.
#include "core/cells/labels.hpp"
#include "core/support/radix.hpp"

namespace vc::detail {
namespace {

constexpr size_t kBytesInKey = 7, kFewLabels = 64;

struct SortedRow {
  u64 key;
  u32 row;
};

// The next bytes, padded with zeros, and then how many are left: one more than fit, if the label goes on.
u64 key_from(std::string_view bytes, size_t depth) {
  const size_t left = bytes.size() - depth;
  u64 key = std::min(left, kBytesInKey + 1);
  for (size_t k = 0; k < std::min(left, kBytesInKey); ++k)
    key |= u64{static_cast<unsigned char>(bytes[depth + k])} << 8 * (kBytesInKey - k);
  return key;
}

}  // namespace

std::optional<Buffer<u32>> order_labels(const Context& context, size_t rows, const ReadLabels& read,
                                        unsigned char kind) {
  Buffer<std::string_view> texts(rows);
  Buffer<SortedRow> items(rows), spare(rows);
  std::vector<char> scratch;
  for (size_t at = 0; at < rows; at += kLabelBlock) {
    Label labels[kLabelBlock];
    const size_t n = std::min(kLabelBlock, rows - at);
    read(at, at + n, labels, scratch);
    for (size_t i = 0; i < n; ++i) {
      if (labels[i].kind != kind) return std::nullopt;
      texts[at + i] = labels[i].bytes;
      items[at + i].row = static_cast<u32>(at + i);
    }
  }

  struct Tie {
    size_t begin, end, depth;  // these items agree in their first `depth` bytes
  };
  std::vector<Tie> ties{{0, rows, 0}};
  std::vector<u32> counters;
  while (!ties.empty()) {
    Tie tie = ties.back();
    ties.pop_back();
    SortedRow* const first = items.data() + tie.begin;
    const size_t n = tie.end - tie.begin;
    if (n <= kFewLabels) {
      std::sort(first, first + n, [&](const SortedRow& a, const SortedRow& b) {
        const int order = texts[a.row].substr(tie.depth).compare(texts[b.row].substr(tie.depth));
        return order ? order < 0 : a.row < b.row;
      });
      continue;
    }
    if (context.poll) context.poll();
    // Identifiers often share a long prefix, which would fill the keys and order nothing.
    std::string_view shared = texts[first[0].row].substr(tie.depth);
    for (size_t i = 1; i < n && !shared.empty(); ++i) {
      const std::string_view text = texts[first[i].row].substr(tie.depth);
      if (text.substr(0, shared.size()) == shared) continue;
      shared = shared.substr(
          0, std::mismatch(shared.begin(), shared.end(), text.begin(), text.end()).first - shared.begin());
    }
    tie.depth += shared.size();
    for (size_t i = 0; i < n; ++i) first[i].key = key_from(texts[first[i].row], tie.depth);
    RadixSort<SortedRow> radix(n, 64, counters);
    radix.count(first, n);
    radix.sort(first, spare.data());
    for (size_t begin = 0, end = 1; begin < n; begin = end++) {
      while (end < n && first[end].key == first[begin].key) ++end;
      if (end - begin > 1 && (first[begin].key & 0xFF) > kBytesInKey)
        ties.push_back({tie.begin + begin, tie.begin + end, tie.depth + kBytesInKey});
    }
  }
  Buffer<u32> order(rows);
  for (size_t i = 0; i < rows; ++i) order[i] = items[i].row;
  return order;
}

}  // namespace vc::detail
