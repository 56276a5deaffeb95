// The cycle x, y, x, y by paths x - y - x alone, for tables in which no level of y is large.
//
// The paths number half the sum of the squared filled cells of y, which one large level would spoil. But they
// need one table of four bytes a cell where the ranked walk needs two of eight, and sums for the levels of x
// only. With sires for x and herds for y, those stay in the cache and the herds' would not. Where
// the largest levels of both sides meet, the table is nearly full, and that core is kept densely.
#include <cstring>
#include <limits>
#include <numeric>

#include "core/traces/dense_core.hpp"
#include "core/traces/traces.hpp"

namespace vc::detail {
namespace {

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
  size_t degree(size_t place) const { return degree_[level_[place]]; }

  // Cuts the places into runs of at least so many cells.
  std::vector<u32> cuts(size_t cells) const {
    return cut_sources(size(), cells, [&](size_t place) { return degree(place); });
  }

  // Calls visit(place, level of y, count).
  template <class Visit>
  void each_cell(u32 begin, u32 end, Visit&& visit) const {
    for (u32 place = begin; place < end; ++place) {
      const size_t soon = start_[level_[std::min(place + 2, end - 1)]];
      const size_t first = start_[level_[place]], stop = first + degree(place);
      if (grouped_.empty()) {
        __builtin_prefetch(middles_ + soon);
        __builtin_prefetch(counts_ + soon);
        for (size_t c = first; c < stop; ++c) visit(place, middles_[c], static_cast<u32>(counts_[c]));
      } else {
        __builtin_prefetch(&grouped_[soon]);
        for (size_t c = first; c < stop; ++c) visit(place, grouped_[c].middle, grouped_[c].count);
      }
    }
  }

  Buffer<double> inverse;  // [place]: one over its records

 private:
  struct Cell {
    u32 middle, count;
  };

  // One task fills each list from the front, and another from the back.
  void group(const Context& context, const Partition& x, const Partition& y, const Partition& both) {
    grouped_ = Buffer<Cell>(both.levels);
    parallel_for(context, 2, [&](size_t backward, int) {
      Buffer<u32> next(x.levels);
      for (size_t l = 0; l < x.levels; ++l) next[l] = start_[l] + (backward ? degree_[l] - 1 : 0);
      const u32 step = backward ? -1 : 1;
      for (size_t l = both.levels * backward / 2, end = both.levels * (backward + 1) / 2; l < end; ++l) {
        if (l + kAhead < end) {
          __builtin_prefetch(&next[x.above(both, l + kAhead)]);
          __builtin_prefetch(grouped_.data() + next[x.above(both, l + kAhead / 2)], 1);
        }
        u32& at = next[x.above(both, l)];
        grouped_[at] = {static_cast<u32>(y.above(both, l)), static_cast<u32>(both.size[l])};
        at += step;
      }
    });
  }

  const u32 *degree_, *middles_ = nullptr;
  const double* counts_ = nullptr;
  Buffer<u32> level_, start_;
  Buffer<Cell> grouped_;  // in place of the middles and counts, unless the cells are in order of x already
};

// For each level of y: one over its records, and then its entries in increasing order.
struct Rows {
  Buffer<u32> start, words;
  Buffer<u32> panels;  // [level]: how many it would gain by keeping densely
  double gain = 0;     // the paths that all those would save, roughly
};

// The panels that spare a row most, and how many entries' time they spare it.
std::pair<u32, size_t> best_panels(const u32* entries, size_t n, size_t entries_a_panel) {
  std::pair<u32, size_t> best{0, 0};
  for (size_t k = 0, spared = 0; k < n; ++k) {
    const u32 panels = (entries[k] >> kCountBits) / DenseCore::kPanel + 1;
    const size_t cost = panels * entries_a_panel;
    if (cost >= n || panels > 0xFFFF) break;
    spared += entries[k] % kCounts <= DenseCore::kMostCount;
    if (spared > cost + best.second) best = {panels, spared - cost};
  }
  return best;
}

// Scattering entries straight to their rows would touch a new page each time. So they are first dealt to
// bands of rows that fit the cache, and each band is then put in order where it lies.
Rows make_rows(const Context& context, const Sources& sources, const Partition& y, const u32* degree) {
  Rows rows{Buffer<u32>(y.levels + 1), {}, Buffer<u32>(y.levels + 1)};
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
    sources.each_cell(cuts[part], cuts[part + 1], [=](u32, u32 middle, u32) { ++count[middle >> shift]; });
  });
  for (size_t band = 0; band < bands; ++band) {
    u32 at = rows.start[band << shift];
    for (Buffer<u32>& part : next) at += std::exchange(part[band], at);
  }
  Buffer<std::uint16_t> row_in_band(total);
  parallel_for(context, next.size(), [&](size_t part, int) {
    u32* cursor = next[part].data();
    sources.each_cell(cuts[part], cuts[part + 1],
                      [=, low = row_in_band.data()](u32 place, u32 middle, u32 count) {
                        const u32 at = cursor[middle >> shift]++;
                        words[at] = place << kCountBits | count;
                        low[at] = static_cast<std::uint16_t>(middle & ((1 << shift) - 1));
                      });
  });

  std::vector<Buffer<u32>> scratch(context.threads);
  std::vector<double> gains(bands);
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
    double gain = 0;
    for (size_t m = first; m < first + n; ++m) {
      const auto best =
          best_panels(words + rows.start[m] + kHeader, degree[m], DenseCore::entries_a_panel(context.isa));
      rows.panels[m] = best.first;
      gain += static_cast<double>(best.second) * degree[m];
    }
    gains[band] = gain;
  });
  rows.gain = std::accumulate(gains.begin(), gains.end(), 0.0);
  return rows;
}

// Moves entries from the rows to a core, unless that would save less than looking for them costs.
DenseCore take_core(const Context& context, Rows& rows) {
  if (rows.gain <= (context.path == Path::one_sided ? 0 : 4.0 * static_cast<double>(rows.words.size())))
    return {};
  rows.panels.end()[-1] = 0;
  std::exclusive_scan(rows.panels.begin(), rows.panels.end(), rows.panels.begin(), u32{0});
  DenseCore core(std::move(rows.panels));
  const size_t levels = rows.start.size() - 1;
  u32* words = rows.words.data();
  Buffer<u32> ends(levels);
  parallel_ranges(context, levels, 1024, [&](size_t begin, size_t end, size_t) {
    for (size_t m = begin; m < end; ++m) {
      ends[m] = rows.start[m + 1];
      if (core.panels(m) == 0) continue;
      core.clear(m);
      u32 *entry = words + rows.start[m] + kHeader, *kept = entry, *last = words + ends[m];
      for (const u32 places = core.panels(m) * DenseCore::kPanel;
           entry != last && *entry >> kCountBits < places; ++entry) {
        if (*entry % kCounts > DenseCore::kMostCount) {
          *kept++ = *entry;
        } else {
          core.set(m, *entry >> kCountBits, *entry % kCounts);
        }
      }
      kept = std::copy(entry, last, kept);
      *kept++ = ~u32{0};  // the source's own entry ends a row, and this does where that has moved
      ends[m] = static_cast<u32>(kept - words);
    }
  });
  u32 total = 0;
  for (size_t m = 0; m < levels; ++m) {
    const u32 start = std::exchange(rows.start[m], total);
    std::memmove(words + total, words + start, (ends[m] - start) * sizeof(u32));
    total += ends[m] - start;
  }
  rows.start[levels] = total;
  return core;
}

// Pairs each source with the larger levels of x, its targets, and with itself.
class OneSidedWalker {
 public:
  struct Row {
    u32 start, words, first_panel;
    std::uint16_t panels, count;
  };
  struct alignas(64) Scratch {
    Buffer<double> sums;  // [target][lane]: the paths so far; all zero between sources
    Buffer<Row> rows;
    Buffer<u32> touched;
    Buffer<DenseCore::Visit> visits;
  };

  OneSidedWalker(const Sources& sources, const Rows& rows, const DenseCore& core)
      : sources_(sources), rows_(rows), core_(core), ends_(2 * panels(sources.size()) * kPanel, 1.0) {
    for (u32 count = 0; count < kCounts; ++count) whole_[count] = count;
    for (size_t t = 0; t < sources.size(); ++t) ends_[2 * t] = sources.inverse[t];
  }

  // The sources [begin, end), whose targets have about `share` of the cells.
  CycleTraces run(Isa isa, u32 begin, u32 end, double share, Scratch& scratch) const {
    if (scratch.sums.empty()) scratch.sums = Buffer<double>(ends_.size(), 0.0);
    size_t cells = 0;
    for (u32 u = begin; u < end; ++u) cells += sources_.degree(u);
    // Listed together, so that the rows of the next source can be fetched while this one ends.
    Row *row = scratch.rows.at_least(cells + kLead), *last = row;
    sources_.each_cell(begin, end, [&](u32, u32 m, u32 count) {
      *last++ = {m, 0, 0, 0, static_cast<std::uint16_t>(count)};
    });
    const u32* start = rows_.start.data();
    for (Row* each = row; each != last; ++each) {
      const u32 m = each->start, soon = last - each > 24 ? each[24].start : m;
      __builtin_prefetch(start + soon);
      each->start = start[m], each->words = start[m + 1] - start[m];
      if (core_.empty()) continue;
      each->first_panel = core_.first_panel(m), each->panels = static_cast<std::uint16_t>(core_.panels(m));
    }
    std::fill_n(last, kLead, last[-1]);

    CycleTraces total{};
    for (u32 u = begin; u < end; row += sources_.degree(u++)) {
      size_t words = 0;
      for (size_t k = 0; k < sources_.degree(u); ++k) words += row[k].words;
      // The targets of few paths are listed. After many, it is quicker to scan every target.
      const bool few = 3 * share * static_cast<double>(words) < u;
      Progress progress{few ? scratch.touched.at_least(words) : nullptr,
                        core_.empty() ? nullptr : scratch.visits.at_least(sources_.degree(u))};
      Two self = {}, others = {};
      const u32 fetched = static_cast<u32>(256 * share);
      with_avx2(isa, [&](auto) VC_INLINE_LAMBDA {
        self = few ? spread<true>(u, row, fetched, scratch.sums.data(), progress)
                   : spread<false>(u, row, fetched, scratch.sums.data(), progress);
      });
      vectorised(core_.empty() ? std::min(isa, Isa::avx2) : isa, [&](auto lanes) VC_INLINE_LAMBDA {
        using L = decltype(lanes);
        double* sums = scratch.sums.data();
        const size_t reached =
            core_.add<L>(scratch.visits.data(), progress.visits - scratch.visits.data(), panels(u), sums);
        std::fill(sums + 2 * size_t{u}, sums + 2 * panels(u) * kPanel, 0.0);
        others = scan<L>(sums, (few ? reached : panels(u)) * kPanel);
        if (few) others += take(sums, scratch.touched.data(), progress.touched);
      });
      const double inverse = sources_.inverse[u];
      total[0] += (2 * others[0] + self[0] * self[0] * inverse) * inverse;
      total[1] += 2 * others[1] + self[1] * self[1];
    }
    return total;
  }

 private:
  static constexpr size_t kPanel = DenseCore::kPanel, kLead = 12;

  // Where a source's lists end.
  struct Progress {
    u32* touched;
    DenseCore::Visit* visits;
  };

  static VC_INLINE size_t panels(size_t targets) { return (targets + kPanel - 1) / kPanel; }

  // Adds a source's paths outside the core, and returns those to itself. A row is expected to be read as far
  // as `fetched` 256ths of its length.
  template <bool Remember>
  VC_INLINE Two spread(u32 u, const Row* row, u32 fetched, double* sums, Progress& progress) const {
    const u32 own = u << kCountBits, *words = rows_.words.data();
    const double* whole = whole_;
    u32* touched = progress.touched;
    DenseCore::Visit* visit = progress.visits;
    Two self = {};
    for (const Row* stop = row + sources_.degree(u); row != stop; ++row) {
      const u32 *soon = words + row[kLead].start, reach = (row[kLead].words * fetched >> 8) + kHeader + 1;
      __builtin_prefetch(soon);
      for (const u32 line : {16, 32, 48}) __builtin_prefetch(soon + std::min(line, reach));

      const u32* entry = words + row->start;
      double inverse;
      std::memcpy(&inverse, entry, sizeof inverse);
      const Two weight = whole[row->count] * Two{1, inverse};
      self += weight * whole[row->count];
      if (visit) {
        Lanes<2>::at(visit->weights) = weight * DenseCore::kScale;
        visit->first_panel = row->first_panel, visit->panels = row->panels;
        core_.fetch(row->first_panel);
        visit += visit->panels != 0;
      }
      const auto add = [&](u32 word) VC_INLINE_LAMBDA {
        if (word >= own) return false;
        const u32 at = word >> kCountBits << 1;
        if (Remember) *touched++ = at;
        Lanes<2>::at(sums + at) += weight * whole[word % kCounts];
        return true;
      };
      for (entry += kHeader; add(entry[0]) && add(entry[1]) && add(entry[2]) && add(entry[3]);) entry += 4;
    }
    progress = {touched, visit};
    return self;
  }

  // The weighted squares of the sums for the first n targets, which are cleared.
  template <class L>
  VC_INLINE Two scan(double* sums, size_t n) const {
    typename L::type totals[4] = {};
    const double* ends = ends_.data();
    for (size_t at = 0; at < 2 * n; at += 4 * L::width) {
      for (size_t k = 0, j = at; k < 4; ++k, j += L::width) {
        totals[k] += L::at(sums + j) * L::at(sums + j) * L::at(ends + j);
        L::at(sums + j) = typename L::type{};
      }
    }
    const typename L::type all = totals[0] + totals[1] + totals[2] + totals[3];
    Two total = {};
    for (size_t j = 0; j < L::width; j += 2) total += Two{all[j], all[j + 1]};
    return total;
  }

  // The same for a list of targets, in which some may come twice.
  VC_INLINE Two take(double* sums, const u32* at, const u32* last) const {
    const double* ends = ends_.data();
    const auto square = [&](u32 j) VC_INLINE_LAMBDA {
      const Two paths = Lanes<2>::at(sums + j);
      Lanes<2>::at(sums + j) = Two{};
      return paths * paths * Lanes<2>::at(ends + j);
    };
    Two even = {}, odd = {};
    for (; last - at >= 2; at += 2) even += square(at[0]), odd += square(at[1]);
    return at == last ? even + odd : even + odd + square(*at);
  }

  const Sources& sources_;
  const Rows& rows_;
  const DenseCore& core_;
  Buffer<double> ends_;    // [target][lane]: the weight of its square
  double whole_[kCounts];  // a load is quicker than a conversion
};

}  // namespace

double one_sided_steps(CrossTables& tables, const Partition& x, const Partition& y) {
  const Partition& both = tables.join(x, y);
  if (x.levels > kMostPlaces || both.levels + kHeader * y.levels > kMaxRows ||
      tables.largest(both) >= kCounts)
    return std::numeric_limits<double>::infinity();
  const u32 *from_x = tables.degrees(x, y), *from_y = tables.degrees(y, x);
  // A path costs less where the table is well filled, as judged from the margins.
  const double thin =
      static_cast<double>(both.levels) * DenseCore::entries_a_panel(tables.context().isa) / DenseCore::kPanel;
  const bool small_counts = tables.records() <= DenseCore::kMostCount / 2 * static_cast<double>(both.levels);
  double paths = 0;
  for (size_t m = 0; m < y.levels; ++m) paths += 0.5 * from_y[m] * from_y[m];
  const double all = tables.sampled(x, y, [&](size_t, size_t j) { return from_y[j]; });
  const double left = tables.sampled(x, y, [&](size_t i, size_t j) {
    return from_y[j] * std::clamp(thin / from_x[i] / from_y[j], thin / static_cast<double>(both.levels), 1.0);
  });
  return 4.0 * static_cast<double>(both.levels) + 0.7 * paths * (small_counts ? left / all : 1);
}

CycleTraces one_sided_cycle(CrossTables& tables, const Partition& x, const Partition& y) {
  const Context& context = tables.context();
  const Sources sources(tables, x, y);
  Rows rows = make_rows(context, sources, y, tables.degrees(y, x));
  const DenseCore core = take_core(context, rows);
  const OneSidedWalker walker(sources, rows, core);

  const std::vector<u32> cuts = sources.cuts(kWalkCells);
  std::vector<CycleTraces> parts(cuts.size() - 1);
  std::vector<double> cells(cuts.size());  // before each run
  for (size_t run = 0, total = 0; run < parts.size(); cells[++run] = static_cast<double>(total))
    for (u32 u = cuts[run]; u < cuts[run + 1]; ++u) total += sources.degree(u);
  std::vector<OneSidedWalker::Scratch> scratch(context.threads);
  parallel_for(context, parts.size(), [&](size_t run, int worker) {
    parts[run] =
        walker.run(context.isa, cuts[run], cuts[run + 1], cells[run + 1] / cells.back(), scratch[worker]);
  });
  return total_of(parts);
}

}  // namespace vc::detail
