#include "core/cells/screen.hpp"

#include <cmath>
#include <cstring>

#include "core/support/vector.hpp"

namespace vc::detail {
namespace {

constexpr size_t kBlock = 2048, kChunk = 128 * kBlock;  // a block stays in the first-level cache
constexpr double kInfinity = std::numeric_limits<double>::infinity();
// Adding this and taking it off rounds to a whole number, below 2^51.
constexpr double kRounder = 0x1.8p52;

// Chan, Golub and LeVeque's (1979) update of a mean and a sum of squares.
void add(Spread& to, const Spread& more) {
  if (more.count == 0) return;
  const double share = more.count / (to.count + more.count), step = more.mean - to.mean;
  to.squares += more.squares + to.count * share * step * step;
  to.mean += share * step;
  to.count += more.count;
  to.low = std::min(to.low, more.low);
  to.high = std::max(to.high, more.high);
  to.whole &= more.whole;
}

// Takes codes off either end of a block's range until none is left there. `size` is a multiple of 16.
template <class L>
VC_INLINE void screen_block(const double* x, size_t size, const std::vector<double>& codes, Screen& out) {
  using Vector = typename L::type;
  constexpr size_t W = L::width;
  const Vector zero{};
  Spread own;
  double above = -kInfinity, below = kInfinity;
  for (bool peeled = true; peeled;) {
    // Two of each, so that a step need not wait for the one before.
    Vector least[2] = {zero + kInfinity, zero + kInfinity}, most[2] = {-least[0], -least[0]};
    for (size_t i = 0; i < size; i += 2 * W) {
      for (size_t k = 0; k < 2; ++k) {
        const Vector v = L::at(x + i + k * W);
        const Vector up = v > above ? v : zero + kInfinity, down = v < below ? v : zero - kInfinity;
        least[k] = up < least[k] ? up : least[k];
        most[k] = down > most[k] ? down : most[k];
      }
    }
    own = {};
    for (size_t lane = 0; lane < 2 * W; ++lane) {
      own.low = std::min<double>(own.low, least[lane / W][lane % W]);
      own.high = std::max<double>(own.high, most[lane / W][lane % W]);
    }
    if (own.low > own.high) return;
    peeled = false;
    for (const double end : {own.low, own.high}) {
      const auto code = std::lower_bound(codes.begin(), codes.end(), end);
      if (code == codes.end() || *code != end || end == above) continue;
      Vector equal = zero;
      for (size_t i = 0; i < size; i += W) equal += L::at(x + i) == end ? zero + 1 : zero;
      out.counts[code - codes.begin()] += L::total(equal);
      (end == own.low ? above : below) = end;
      peeled = true;
    }
  }
  const double centre = own.low / 2 + own.high / 2;
  Vector count = zero, sum = zero, squares = zero, fractions = zero;
  for (size_t i = 0; i < size; i += W) {
    const Vector v = L::at(x + i);
    const Vector capped = v <= own.high ? v : zero - kInfinity;
    const Vector kept = capped >= own.low ? v : zero, from_centre = capped >= own.low ? v - centre : zero;
    count += capped >= own.low ? zero + 1 : zero;
    sum += from_centre;
    squares += from_centre * from_centre;
    fractions += kept + kRounder - kRounder != kept ? zero + 1 : zero;
  }
  own.count = L::total(count);
  const double offset = L::total(sum) / own.count;
  own.mean = centre + offset;
  own.squares = std::max(0.0, L::total(squares) - own.count * offset * offset);
  own.whole = L::total(fractions) == 0;
  add(out.spread, own);
}

// Gives up when too many values differ.
bool list_distinct(const double* x, size_t size, size_t most, std::vector<double>& distinct) {
  int bits = 4;
  while ((size_t{1} << bits) < 4 * std::min(most + 1, size)) ++bits;
  std::vector<double> slots(size_t{1} << bits, kInfinity);
  for (size_t i = 0; i < size; ++i) {
    if (!std::isfinite(x[i])) continue;
    const double value = x[i] + 0.0;  // -0 is 0
    u64 key;
    std::memcpy(&key, &value, sizeof key);
    size_t at = (key ^ key >> 32) * 0x9E3779B97F4A7C15 >> (64 - bits);
    while (slots[at] != x[i] && slots[at] != kInfinity) at = (at + 1) & (slots.size() - 1);
    if (slots[at] == x[i]) continue;
    if (distinct.size() == most) return false;
    distinct.push_back(slots[at] = x[i]);
  }
  return true;
}

}  // namespace

Screen screen(const Context& context, const double* values, size_t size, const std::vector<double>& codes,
              size_t most_distinct) {
  Screen all;
  all.counts.resize(codes.size());
  std::vector<Screen> parts(ceil_div(size, kChunk), all);
  parallel_ranges(context, size, kChunk, [&](size_t begin, size_t end, size_t chunk) {
    Screen& part = parts[chunk];
    double padded[kBlock];
    for (size_t at = begin; at < end; at += kBlock) {
      const size_t n = std::min(kBlock, end - at), rounded = 16 * ceil_div(n, 16);
      const double* block = values + at;
      if (n < rounded) {
        std::fill(std::copy_n(block, n, padded), padded + rounded, std::nan(""));
        block = padded;
      }
      vectorised(context.isa, [&](auto lanes) VC_INLINE_LAMBDA {
        screen_block<decltype(lanes)>(block, rounded, codes, part);
      });
    }
    part.listed = list_distinct(values + begin, end - begin, most_distinct, part.distinct);
  });
  for (const Screen& part : parts) {
    add(all.spread, part.spread);
    for (size_t code = 0; code < codes.size(); ++code) all.counts[code] += part.counts[code];
    all.listed &= part.listed;
    if (all.listed) all.distinct.insert(all.distinct.end(), part.distinct.begin(), part.distinct.end());
  }
  std::sort(all.distinct.begin(), all.distinct.end());
  all.distinct.erase(std::unique(all.distinct.begin(), all.distinct.end()), all.distinct.end());
  all.listed &= all.distinct.size() <= most_distinct;
  return all;
}

std::vector<double> level_sizes(const u32* codes, const double* counts, size_t cells, size_t levels) {
  std::vector<double> sizes(levels);
  in_turns(0, cells, [&](size_t cell) {
    require(codes[cell] < levels, "A cell's code has no level.");
    sizes[codes[cell]] += counts[cell];
  });
  return sizes;
}

std::vector<double> some_sizes(Isa isa, const u32* codes, const double* counts, size_t cells,
                               const std::vector<u32>& wanted) {
  constexpr size_t kStretch = 256;
  std::vector<double> sizes(wanted.size());
  with_avx2(isa, [&](auto) VC_INLINE_LAMBDA {
    for (size_t begin = 0; begin < cells; begin += kStretch) {
      const size_t end = std::min(cells, begin + kStretch);
      for (size_t k = 0; k < wanted.size(); ++k) {
        u32 found = 0;
        for (size_t cell = begin; cell < end; ++cell) found += codes[cell] == wanted[k];
        for (size_t cell = begin; found > 0; ++cell)
          if (codes[cell] == wanted[k]) sizes[k] += counts[cell], --found;
      }
    }
  });
  return sizes;
}

}  // namespace vc::detail
