// Most text labels are serial numbers, such as 123, S123 or HOL000123. Reading the number and looking it up
// in an array is quicker than a hash table, and the threads have nothing to merge.
#include <atomic>

#include "core/cells/labels.hpp"
#include "core/support/vector.hpp"

namespace vc::detail {
namespace {
namespace serial {

constexpr size_t kFewestRows = 1 << 16, kSample = 1024, kStep = 1 << 17;
constexpr u64 kBytes = 0x0101010101010101;  // a byte times this fills a word
constexpr u32 kMisfit = 0xFFFFFFFF;

// A prefix, then a number of at most eight digits that is padded with zeros to `width`. So each number has
// one label.
struct Form {
  std::string_view prefix;
  u64 width;

  // The number in the last `digits` bytes of a little-endian word, or kMisfit. It has no branch.
  VC_INLINE u32 number(u64 tail, u64 digits) const {
    const u64 before = (64 - 8 * digits) & 63, shifted = (tail ^ '0' * kBytes) >> before;
    u64 x = shifted << before;
    const bool others = ((x | (x + 6 * kBytes)) & 0xF0 * kBytes) != 0;
    const bool padded_wrongly = (digits < width) | ((digits > width) & ((shifted & 0xFF) == 0));
    x = (x * 10 + (x >> 8)) & 0x00FF00FF00FF00FF;
    x = (x * 100 + (x >> 16)) & 0x0000FFFF0000FFFF;
    x = x * 10000 + (x >> 32);
    return static_cast<u32>(x) | -static_cast<u32>(others | padded_wrongly | (digits > 8));
  }

  u32 number(std::string_view text) const {
    if (text.substr(0, prefix.size()) != prefix) return kMisfit;
    u64 tail = 0;
    if (text.size() >= 8)
      std::memcpy(&tail, text.data() + text.size() - 8, 8);
    else
      for (const unsigned char byte : text) tail = tail >> 8 | u64{byte} << 56;
    return number(tail, text.size() - prefix.size());
  }

  // The same for labels of at most eight bytes, and so for a shorter prefix.
  VC_INLINE void numbers(const ShortSignature* labels, size_t n, u32* out) const {
    const Form form = *this;
    u64 head = 0;
    for (size_t k = 0; k < prefix.size(); ++k) head |= u64{static_cast<unsigned char>(prefix[k])} << 8 * k;
    const u64 mask = (u64{1} << 8 * prefix.size()) - 1;
    for (size_t i = 0; i < n; ++i) {
      const u64 word = labels[i].words[0], length = (labels[i].rest & 0xFF) >> 3;
      const u32 value = form.number(word << ((64 - 8 * length) & 63), length - form.prefix.size());
      out[i] = value | -static_cast<u32>(((word & mask) != head) | (length > 8));
    }
  }
};

// What a sample of the labels shows. Their numbers lie in [least, least + span).
struct Guess {
  Form form;
  u32 least, span;
  bool short_labels;
};

std::optional<Guess> guess(size_t rows, const ReadLabels& read) {
  std::vector<std::string_view> sample;
  std::vector<char> scratch;
  for (size_t k = 0; k < kSample; ++k) {
    const size_t row = (rows - 1) * k / (kSample - 1);
    Label label;
    read(row, row + 1, &label, scratch);
    if (label.kind == 0) sample.push_back(label.bytes);
  }
  if (sample.empty()) return {};
  std::string_view prefix = sample[0];
  size_t shortest = prefix.size(), longest = 0;
  for (const std::string_view text : sample) {
    const auto differ = std::mismatch(prefix.begin(), prefix.end(), text.begin(), text.end()).first;
    prefix = prefix.substr(0, differ - prefix.begin());
    shortest = std::min(shortest, text.size());
    longest = std::max(longest, text.size());
  }
  if (shortest == 0) return {};
  Form form{prefix.substr(0, shortest - 1), 1};
  // Only zeros in front show a width, since the sample may lack the shortest numbers.
  for (const std::string_view text : sample)
    if (text[form.prefix.size()] == '0') form.width = shortest - form.prefix.size();
  u32 least = kMisfit, most = 0;
  for (const std::string_view text : sample) {
    least = std::min(least, form.number(text));
    most = std::max(most, form.number(text));
  }
  if (most == kMisfit || most - least > rows) return {};
  const u32 margin = (most - least) / 2 + 1024;
  least -= std::min(least, margin);
  return Guess{form, least, most + margin - least, longest <= 8};
}

std::optional<Numbering> number_all(const Context& context, size_t rows, const ReadLabels& read,
                                    const SignLabels& sign) {
  const std::optional<Guess> guessed =
      rows < kFewestRows || rows > kMaxRows ? std::nullopt : guess(rows, read);
  if (!guessed) return {};
  const Guess& expected = *guessed;
  Buffer<u32> codes(rows);
  // A row that has each number, and last a row that is null.
  std::vector<std::atomic<u32>> examples(size_t{expected.span} + 1);
  std::vector<std::atomic<bool>> met(examples.size());  // a quarter of their size, so it stays in the cache
  std::atomic<bool> failed{false};

  parallel_ranges(context, rows, kStep, [&](size_t begin, size_t end, size_t) {
    const u32 least = expected.least, span = expected.span;
    std::atomic<u32>* const example = examples.data();
    std::atomic<bool>* const seen = met.data();
    ShortSignature signatures[kLabelBlock];
    Label labels[kLabelBlock];
    std::vector<char> scratch;
    for (size_t at = begin; at < end && !failed; at += kLabelBlock) {
      const size_t n = std::min(kLabelBlock, end - at);
      u32* const out = &codes[at];
      const bool signed_all = expected.short_labels && sign(at, at + n, signatures);
      if (signed_all) {
        vectorised(context.isa, [&](auto) VC_INLINE_LAMBDA { expected.form.numbers(signatures, n, out); });
      } else {
        read(at, at + n, labels, scratch);
        for (size_t i = 0; i < n; ++i) out[i] = expected.form.number(labels[i].bytes);
      }
      for (size_t i = 0; i < n; ++i) {
        u32 place = out[i] - least;
        if (__builtin_expect(place >= span, 0)) {
          if (signed_all) read(at + i, at + i + 1, labels + i, scratch);
          const bool null = labels[i].kind != 0;
          place = null ? span : expected.form.number(labels[i].bytes) - least;
          if (!null && place >= span) {
            failed = true;
            return;
          }
        }
        out[i] = place;
        if (seen[place].load(std::memory_order_relaxed)) continue;
        seen[place].store(true, std::memory_order_relaxed);
        example[place].store(static_cast<u32>(at + i), std::memory_order_relaxed);
      }
    }
  });
  if (failed) return {};

  Numbering result{std::move(codes), {}};
  Buffer<u32> code_of(examples.size());
  for (size_t place = 0; place < examples.size(); ++place) {
    code_of[place] = static_cast<u32>(result.first.size());
    if (met[place]) result.first.push_back(examples[place]);
  }
  u32* const own = result.codes.data();
  const u32* const table = code_of.data();
  parallel_ranges(context, rows, kStep, [=](size_t begin, size_t end, size_t) {
    for (size_t i = begin; i < end; ++i) own[i] = table[own[i]];
  });
  return result;
}

}  // namespace serial
}  // namespace

std::optional<Numbering> number_serial_labels(const Context& context, size_t rows, const ReadLabels& read,
                                              const SignLabels& sign) {
  return serial::number_all(context, rows, read, sign);
}

}  // namespace vc::detail
