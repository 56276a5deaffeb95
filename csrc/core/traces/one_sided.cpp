// The cycle x, y, x, y by paths x - y - x alone, for tables in which no level of y is large.
//
// The paths number half the sum of the squared filled cells of y, which one large level would spoil. But they
// need one table of four bytes a cell where the ranked walk needs two of eight, and sums for the levels of x
// only. With sires for x and herds for y, those stay in the cache and the herds' would not.
#include <cstring>
#include <limits>
#include <numeric>

#include "core/support/vector.hpp"
#include "core/traces/traces.hpp"

namespace vc::detail {
namespace {

// Lane 0 serves the trace with projectors at x, and lane 1 that with them at y.
using Two = Lanes<2>::type;

// An entry is a place among the levels of x, largest first, above a count.
constexpr u32 kCountBits = 10, kCounts = 1 << kCountBits;
constexpr size_t kMostPlaces = size_t{1} << (32 - kCountBits);
constexpr u32 kHeader = sizeof(double) / sizeof(u32);
constexpr size_t kBandWords = 1 << 16;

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
      middles_ = y.level_of;
      counts_ = both.size;
    } else {
      group(tables.context(), x, y, both);
    }
  }

  size_t size() const { return level_.size(); }
  const double* counts(size_t place) const { return counts_ + start_[level_[place]]; }
  size_t degree(size_t place) const { return degree_[level_[place]]; }

  // Cuts the places into runs of at least so many cells.
  std::vector<u32> cuts(size_t cells) const {
    return cut_sources(size(), cells, [&](size_t place) { return degree(place); });
  }

  // Calls visit(place, level of y, count).
  template <class Visit>
  void each_cell(u32 begin, u32 end, Visit&& visit) const {
    for (u32 place = begin; place < end; ++place) {
      if (place + 2 < end) {
        __builtin_prefetch(middles_ + start_[level_[place + 2]]);
        __builtin_prefetch(counts(place + 2));
      }
      for (size_t c = start_[level_[place]], stop = c + degree(place); c < stop; ++c)
        visit(place, middles_[c], counts_[c]);
    }
  }

  Buffer<double> inverse;  // [place]: one over its records

 private:
  // One task fills each list from the front, and another from the back.
  void group(const Context& context, const Partition& x, const Partition& y, const Partition& both) {
    middles_ = (middle_store_ = Buffer<u32>(both.levels)).data();
    counts_ = (count_store_ = Buffer<double>(both.levels)).data();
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

  const u32 *degree_, *middles_ = nullptr;
  const double* counts_ = nullptr;
  Buffer<u32> level_, start_, middle_store_;
  Buffer<double> count_store_;
};

// For each level of y: one over its records, and then its entries in increasing order.
struct Rows {
  Buffer<u32> start, words;
};

// Scattering entries straight to their rows would touch a new page each time. So they are first dealt to
// bands of rows that fit the cache, and each band is then put in order where it lies.
Rows make_rows(const Context& context, const Sources& sources, const Partition& y, const u32* degree) {
  Rows rows{Buffer<u32>(y.levels + 1), {}};
  u32 total = 0;
  for (size_t m = 0; m < y.levels; ++m) rows.start[m] = std::exchange(total, total + kHeader + degree[m]);
  rows.start[y.levels] = total;
  u32* words = (rows.words = Buffer<u32>(total)).data();

  int shift = 0;
  while (shift < 16 && (size_t{total} << shift) / y.levels < kBandWords) ++shift;
  const size_t bands = ((y.levels - 1) >> shift) + 1;
  const std::vector<u32> cuts = sources.cuts(ceil_div(total - kHeader * y.levels, context.threads));
  std::vector<Buffer<u32>> next(cuts.size() - 1);  // [part of the sources][band]
  parallel_for(context, next.size(), [&](size_t part, int) {
    u32* count = (next[part] = Buffer<u32>(bands, 0)).data();
    sources.each_cell(cuts[part], cuts[part + 1], [=](u32, u32 middle, double) { ++count[middle >> shift]; });
  });
  for (size_t band = 0; band < bands; ++band) {
    u32 at = rows.start[band << shift];
    for (Buffer<u32>& part : next) at += std::exchange(part[band], at);
  }
  Buffer<std::uint16_t> row_in_band(total);
  parallel_for(context, next.size(), [&](size_t part, int) {
    u32* cursor = next[part].data();
    sources.each_cell(cuts[part], cuts[part + 1],
                      [=, low = row_in_band.data()](u32 place, u32 middle, double count) {
                        const u32 at = cursor[middle >> shift]++;
                        words[at] = place << kCountBits | static_cast<u32>(count);
                        low[at] = static_cast<std::uint16_t>(middle & ((1 << shift) - 1));
                      });
  });

  std::vector<Buffer<u32>> scratch(context.threads);
  parallel_for(context, bands, [&](size_t band, int worker) {
    const size_t first = band << shift, n = std::min(size_t{1} << shift, y.levels - first);
    const size_t begin = rows.start[first], entries = next.back()[band] - begin;
    u32 *cursor = scratch[worker].at_least(n + entries), *dealt = cursor + n;
    std::copy_n(words + begin, entries, dealt);
    for (size_t m = 0; m < n; ++m) {
      const double inverse = 1 / y.size[first + m];
      std::memcpy(words + rows.start[first + m], &inverse, sizeof inverse);
      cursor[m] = rows.start[first + m] + kHeader;
    }
    const std::uint16_t* low = &row_in_band[begin];
    for (size_t k = 0; k < entries; ++k) words[cursor[low[k]]++] = dealt[k];
  });
  return rows;
}

// The paths so far from one source to one target. A slot that an earlier source wrote counts as empty, so
// that nothing needs clearing, and the walk touches one cache line once for each path.
struct Slot {
  double sums[2];
  double inverse;  // one over the target's records
  double source;
};

// Pairs each source with the larger levels of x, its targets, and with itself.
class OneSidedWalker {
 public:
  OneSidedWalker(const Sources& sources, const Rows& rows) : sources_(sources), rows_(rows) {
    for (u32 count = 0; count < kCounts; ++count) whole_[count] = count;
  }

  Buffer<Slot> empty_slots() const {
    Buffer<Slot> slots(sources_.size());
    for (size_t t = 0; t < slots.size(); ++t) slots[t] = {{0, 0}, sources_.inverse[t], -1};
    return slots;
  }

  // `middles` is scratch space.
  VC_INLINE CycleTraces run(u32 begin, u32 end, Slot* slots, Buffer<u32>& middles) const {
    const u32 *words = rows_.words.data(), *start = rows_.start.data();
    size_t cells = 0;
    for (u32 u = begin; u < end; ++u) cells += sources_.degree(u);
    // Listed together, so that the rows of the next source can be fetched while this one ends.
    u32 *middle = middles.at_least(cells + kAhead), *last = middle;
    sources_.each_cell(begin, end, [&](u32, u32 m, double) { *last++ = m; });
    std::fill_n(last, kAhead, last[-1]);

    CycleTraces total{};
    for (u32 u = begin; u < end; ++u) {
      const u32 own = u << kCountBits;
      const double source = u, *count = sources_.counts(u);
      Two self = {}, others = {};
      for (const double* stop = count + sources_.degree(u); count != stop; ++count, ++middle) {
        __builtin_prefetch(start + middle[kAhead * 3 / 4]);
        const u32* soon = start + middle[kAhead * 3 / 8];
        for (const u32 line : {0, 16, 32})
          __builtin_prefetch(words + soon[0] + std::min(line, soon[1] - soon[0] - 1));

        const u32* row = words + start[*middle];
        double inverse;
        std::memcpy(&inverse, row, sizeof inverse);
        const Two weight = *count * Two{1, inverse};
        self += weight * *count;
        Two on_x = {}, on_y = {};
        // The source's own entry ends the row.
        for (row += kHeader; *row < own; ++row) {
          Slot& slot = slots[*row >> kCountBits];
          const Two growth = add(slot, source, weight * whole_[*row % kCounts]);
          on_x += growth * slot.inverse;
          on_y += growth;
        }
        others += Two{on_x[0], on_y[1]};
      }
      const double inverse = sources_.inverse[u];
      total[0] += (2 * others[0] + self[0] * self[0] * inverse) * inverse;
      total[1] += 2 * others[1] + self[1] * self[1];
    }
    return total;
  }

 private:
  // Adds a path to a slot, and returns how much the squares of its sums grow.
  static VC_INLINE Two add(Slot& slot, double source, Two path) {
    auto current = Two{slot.source, slot.source} == source;
    const Two before = Two(decltype(current)(Lanes<2>::at(slot.sums)) & current), after = before + path;
    Lanes<2>::at(slot.sums) = after;
    slot.source = source;
    return path * (before + after);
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
  // A path takes more instructions here, and fewer cache lines. So few targets favour the ranked walk.
  const double path = x.levels <= 8192 ? 1.1 : 0.9;
  double steps = 0;
  for (size_t m = 0; m < y.levels; ++m) steps += degree[m] * (4 + path * degree[m] / 2);
  return steps;
}

CycleTraces one_sided_cycle(CrossTables& tables, const Partition& x, const Partition& y) {
  const Context& context = tables.context();
  const Sources sources(tables, x, y);
  const Rows rows = make_rows(context, sources, y, tables.degrees(y, x));
  const OneSidedWalker walker(sources, rows);

  struct alignas(64) Scratch {
    Buffer<Slot> slots;
    Buffer<u32> middles;
  };
  std::vector<Scratch> scratch(context.threads);
  const std::vector<u32> cuts = sources.cuts(kWalkCells);
  std::vector<CycleTraces> parts(cuts.size() - 1);
  parallel_for(context, parts.size(), [&](size_t chunk, int worker) {
    Scratch& own = scratch[worker];
    if (own.slots.empty()) own.slots = walker.empty_slots();
    vectorised(std::min(context.isa, Isa::avx2), [&](auto) {
      parts[chunk] = walker.run(cuts[chunk], cuts[chunk + 1], own.slots.data(), own.middles);
    });
  });
  return total_of(parts);
}

}  // namespace vc::detail
