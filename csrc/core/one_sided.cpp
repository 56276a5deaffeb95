// The ring x, y, x, y by paths x - y - x alone, for tables in which no level of y is large.
//
// The paths number half the sum of the squared filled cells of y. That is never fewer than the ranked walk
// follows, but they need one table of four bytes a cell where it needs two of eight, and sums for the
// levels of x only. With sires for x and herds for y, the sums stay in the cache and the herds' would not.
#include <cstring>
#include <limits>
#include <numeric>

#include "core/traces.hpp"
#include "core/vector.hpp"

namespace vc::detail {
namespace {

// Lane 0 serves the trace with projectors at x, and lane 1 that with them at y.
using Two = Lanes<2>::type;

// An entry is a place among the levels of x, largest first, above a count.
constexpr u32 kCountBits = 10, kCounts = 1 << kCountBits;
constexpr size_t kMostPlaces = size_t{1} << (32 - kCountBits);
constexpr u32 kHeader = sizeof(double) / sizeof(u32);

// For each level of x, the levels of y that it meets and the counts there.
class Sources {
 public:
  Sources(CrossTables& tables, const Partition& x, const Partition& y)
      : inverse(x.levels), degree_(tables.degrees(x, y)), level_(x.levels), start_(x.levels) {
    const Partition& both = tables.join(x, y);
    const u32* rank = tables.ranking(x).rank.data();
    for (u32 l = 0; l < x.levels; ++l) {
      const size_t place = x.levels - 1 - rank[l];
      level_[place] = l;
      inverse[place] = 1 / x.size[l];
    }
    std::exclusive_scan(degree_, degree_ + x.levels, start_.data(), u32{0});
    if (x.runs && !both.first) {
      middles = y.level_of;
      counts = both.size;
    } else {
      group(tables.context(), x, y, both);
    }
  }

  size_t size() const { return level_.size(); }
  size_t begin(size_t place) const { return start_[level_[place]]; }
  size_t degree(size_t place) const { return degree_[level_[place]]; }

  Buffer<double> inverse;  // [place]: one over its records
  const u32* middles = nullptr;
  const double* counts = nullptr;

 private:
  // One task fills each list from the front, and another from the back.
  void group(const Context& context, const Partition& x, const Partition& y, const Partition& both) {
    middles = (middle_store_ = Buffer<u32>(both.levels)).data();
    counts = (count_store_ = Buffer<double>(both.levels)).data();
    parallel_for(context, 2, [&](size_t backward, int) {
      Buffer<u32> next(x.levels);
      for (size_t l = 0; l < x.levels; ++l) next[l] = start_[l] + (backward ? degree_[l] - 1 : 0);
      const u32 step = backward ? -1 : 1;
      for (size_t l = both.levels * backward / 2, end = both.levels * (backward + 1) / 2; l < end; ++l) {
        if (l + kAhead < end) {
          __builtin_prefetch(&next[x.above(both, l + kAhead)]);
          const u32 soon = next[x.above(both, l + kAhead / 2)];
          __builtin_prefetch(&middle_store_[soon], 1);
          __builtin_prefetch(&count_store_[soon], 1);
        }
        u32& at = next[x.above(both, l)];
        middle_store_[at] = static_cast<u32>(y.above(both, l));
        count_store_[at] = both.size[l];
        at += step;
      }
    });
  }

  const u32* degree_;
  Buffer<u32> level_, start_, middle_store_;
  Buffer<double> count_store_;
};

// Reads the middles of successive sources a fixed distance ahead of the work, so that the rows of the next
// source are on their way before it starts. It stays on the last middle at the end.
class Lookahead {
 public:
  static constexpr size_t kDistance = 32;

  Lookahead(const Sources& sources, size_t place, size_t last, int step)
      : sources_(sources), place_(place), last_(last), step_(step) {
    open();
    for (u32& middle : ring_) middle = read();
  }

  // Moves on by one cell, and returns the middle kDistance cells beyond it.
  u32 far() { return ring_[count_++ % kDistance] = read(); }
  // The middle half as far beyond it.
  u32 near() const { return ring_[(count_ + kDistance / 2 - 1) % kDistance]; }

 private:
  void open() {
    next_ = sources_.middles + sources_.begin(place_);
    end_ = next_ + sources_.degree(place_);
    if (place_ == last_) return;
    const size_t following = sources_.begin(place_ + step_);
    __builtin_prefetch(sources_.middles + following);
    __builtin_prefetch(sources_.counts + following);
  }
  u32 read() {
    if (next_ == end_) {
      if (place_ == last_) return end_[-1];
      place_ += step_;
      open();
    }
    return *next_++;
  }

  const Sources& sources_;
  size_t place_;
  const size_t last_;
  const int step_;
  const u32 *next_, *end_;
  size_t count_ = 0;
  u32 ring_[kDistance];
};

// For each level of y: one over its records, and then its entries in increasing order.
struct Rows {
  Buffer<u32> start, words;
};

// One task takes the first sources and fills each row from the front, and another the rest from the back.
Rows make_rows(const Context& context, const Sources& sources, const Partition& y, const u32* degree) {
  Rows rows{Buffer<u32>(y.levels + 1), {}};
  u32 total = 0;
  for (size_t m = 0; m < y.levels; ++m) rows.start[m] = std::exchange(total, total + kHeader + degree[m]);
  rows.start[y.levels] = total;
  u32* words = (rows.words = Buffer<u32>(total)).data();
  parallel_ranges(context, y.levels, 1 << 16, [&](size_t begin, size_t end, size_t) {
    for (size_t m = begin; m < end; ++m) {
      const double inverse = 1 / y.size[m];
      std::memcpy(words + rows.start[m], &inverse, sizeof inverse);
    }
  });

  size_t split = 1;
  for (size_t left = (total - kHeader * y.levels) / 2; split + 1 < sources.size(); ++split) {
    if (left <= sources.degree(split - 1)) break;
    left -= sources.degree(split - 1);
  }
  parallel_for(context, 2, [&](size_t backward, int) {
    Buffer<u32> next(y.levels);
    for (size_t m = 0; m < y.levels; ++m)
      next[m] = backward ? rows.start[m + 1] - 1 : rows.start[m] + kHeader;
    const int step = backward ? -1 : 1;
    const size_t first = backward ? sources.size() - 1 : 0, last = backward ? split : split - 1;
    Lookahead ahead(sources, first, last, step);
    for (size_t place = first; place != last + step; place += step) {
      for (size_t c = sources.begin(place), end = c + sources.degree(place); c < end; ++c) {
        __builtin_prefetch(&next[ahead.far()]);
        __builtin_prefetch(words + next[ahead.near()], 1);
        u32& at = next[sources.middles[c]];
        words[at] = static_cast<u32>(place) << kCountBits | static_cast<u32>(sources.counts[c]);
        at += step;
      }
    }
  });
  return rows;
}

struct alignas(64) Scratch {
  Buffer<double> sums;  // [place][lane]; all zero between sources
  Buffer<u32> touched;
};

// Pairs each source with the larger levels of x, its targets, and with itself.
class Walker {
 public:
  Walker(const Sources& sources, const Rows& rows) : sources_(sources), rows_(rows) {
    for (u32 count = 0; count < kCounts; ++count) whole_[count] = count;
  }

  Two run(u32 begin, u32 end, Scratch& scratch) const {
    Two* sums = reinterpret_cast<Two*>(scratch.sums.data());
    const u32 *start = rows_.start.data(), *words = rows_.words.data(), *middles = sources_.middles;
    const double* inverse = sources_.inverse.data();
    Lookahead ahead(sources_, begin, end - 1, 1);
    Two total = {};
    for (u32 u = begin; u < end; ++u) {
      // The targets of few paths are listed. After many, it is quicker to scan every target.
      u32 *touched = scratch.touched.data(), *next = touched;
      const u32 *room = touched + u / 2, own = u << kCountBits;
      Two self = {};
      for (size_t c = sources_.begin(u), last = c + sources_.degree(u); c < last; ++c) {
        __builtin_prefetch(start + ahead.far());
        const u32 *soon = words + start[ahead.near()], *stop = words + start[ahead.near() + 1] - 1;
        for (const size_t line : {0, 16, 32}) __builtin_prefetch(soon + std::min<size_t>(line, stop - soon));

        const u32* row = words + start[middles[c]];
        double middle_inverse;
        std::memcpy(&middle_inverse, row, sizeof middle_inverse);
        const Two weight = sources_.counts[c] * Two{1, middle_inverse};
        self += weight * sources_.counts[c];
        // The source's own entry ends the row.
        if (next <= room) {
          for (row += kHeader; *row < own; ++row) add(*row, weight, sums), *next++ = *row >> kCountBits;
        } else {
          for (row += kHeader; *row < own; ++row) add(*row, weight, sums);
        }
      }
      const Two others = next <= room ? take(sums, next - touched, [&](size_t k) { return touched[k]; })
                                      : take(sums, u, [](size_t k) { return k; });
      total += (2 * others + self * self * Two{inverse[u], 1}) * Two{inverse[u], 1};
    }
    return total;
  }

 private:
  void add(u32 entry, Two weight, Two* sums) const {
    sums[entry >> kCountBits] += weight * whole_[entry % kCounts];
  }

  // The weighted squares of the sums for n targets, which are cleared. So a repeated target adds nothing.
  template <class Target>
  Two take(Two* sums, size_t n, Target&& target) const {
    const double* inverse = sources_.inverse.data();
    double on_x[4] = {};
    Two on_y[4] = {};
    const auto one = [&](size_t k, size_t lane) {
      const size_t t = target(k);
      const Two sum = sums[t];
      sums[t] = Two{};
      on_x[lane] += sum[0] * inverse[t] * sum[0];
      on_y[lane] += sum * sum;
    };
    size_t k = 0;
    for (; k + 4 <= n; k += 4) one(k, 0), one(k + 1, 1), one(k + 2, 2), one(k + 3, 3);
    for (; k < n; ++k) one(k, 0);
    return Two{(on_x[0] + on_x[1]) + (on_x[2] + on_x[3]), ((on_y[0] + on_y[1]) + (on_y[2] + on_y[3]))[1]};
  }

  const Sources& sources_;
  const Rows& rows_;
  double whole_[kCounts];  // a load is quicker than a conversion
};

}  // namespace

double one_sided_steps(CrossTables& tables, const Partition& x, const Partition& y) {
  const Partition& both = tables.join(x, y);
  if (x.levels > kMostPlaces || both.levels + kHeader * y.levels > kMaxRows ||
      tables.largest(both) >= kCounts)
    return std::numeric_limits<double>::infinity();
  const u32* degree = tables.degrees(y, x);
  double steps = 0;
  for (size_t m = 0; m < y.levels; ++m) steps += degree[m] * (4 + 0.45 * degree[m]);
  return steps;
}

RingTraces one_sided_ring(CrossTables& tables, const Partition& x, const Partition& y) {
  const Context& context = tables.context();
  const Sources sources(tables, x, y);
  const Rows rows = make_rows(context, sources, y, tables.degrees(y, x));
  const Walker walker(sources, rows);

  std::vector<u32> cuts{0};
  for (size_t u = 0, load = 0; u < sources.size(); ++u) {
    if ((load += sources.degree(u)) < 8192 && u + 1 < sources.size()) continue;
    cuts.push_back(static_cast<u32>(u + 1));
    load = 0;
  }
  std::vector<RingTraces> parts(cuts.size() - 1);
  std::vector<Scratch> scratch(context.threads);
  parallel_for(context, parts.size(), [&](size_t chunk, int worker) {
    Scratch& own = scratch[worker];
    // The list stops growing after the row that takes it past half of the targets.
    if (own.sums.empty()) own = {Buffer<double>(2 * x.levels, 0.0), Buffer<u32>(2 * x.levels)};
    vectorised(std::min(context.isa, Isa::avx2), [&](auto) {
      const Two total = walker.run(cuts[chunk], cuts[chunk + 1], own);
      parts[chunk] = {total[0], total[1]};
    });
  });
  return total_of(parts);
}

}  // namespace vc::detail
