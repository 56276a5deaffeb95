#include "core/design/layout.hpp"

#include <numeric>

#include "core/support/vector.hpp"

namespace vc::detail {
namespace {

constexpr size_t kStep = 1 << 16;

// The cells are sorted, so the levels of the leading factors are runs.
void split_runs(const Context& context, const CellTable& table, size_t leading, Partition& p) {
  const size_t cells = table.size();
  p.level_store = Buffer<u32>(cells);
  u32* level = p.level_store.data();
  std::vector<u32> base(ceil_div(cells, kStep));
  parallel_ranges(context, cells, kStep, [&](size_t begin, size_t end, size_t chunk) {
    std::fill(level + begin, level + end, 0);
    for (size_t f = 0; f < leading; ++f) {
      const u32* code = table.codes[f].data();
      for (size_t c = std::max<size_t>(begin, 1); c < end; ++c) level[c] |= code[c] != code[c - 1];
    }
    u32 changes = 0;
    for (size_t c = begin; c < end; ++c) changes += level[c];
    base[chunk] = changes;
  });
  u32 last = 0;
  for (u32& each : base) last += std::exchange(each, last);
  p.levels = size_t{last} + 1;
  p.first_store = Buffer<u32>(p.levels);
  p.first_store[0] = 0;
  parallel_ranges(context, cells, kStep, [&](size_t begin, size_t end, size_t chunk) {
    u32 current = base[chunk], ignored;
    for (size_t c = begin; c < end; ++c) {
      current += level[c];
      *(level[c] ? &p.first_store[current] : &ignored) = static_cast<u32>(c);
      level[c] = current;
    }
  });
  p.size_store = Buffer<double>(p.levels);
  p.filled_store = Buffer<u32>(p.levels);
  const size_t step = std::max<size_t>(1, kStep * p.levels / cells);
  parallel_ranges(context, p.levels, step, [&](size_t begin, size_t end, size_t) {
    for (size_t l = begin; l < end; ++l) {
      const size_t from = p.first_store[l], to = l + 1 < p.levels ? p.first_store[l + 1] : cells;
      double size = 0;
      for (size_t c = from; c < to; ++c) size += table.counts[c];
      p.size_store[l] = size;
      p.filled_store[l] = static_cast<u32>(to - from);
    }
  });
  p.level_of = level;
  p.runs = true;
}

// Numbers the codes that occur. `codes` may be p.level_store itself.
void split_codes(const Context& context, const CellTable& table, const u32* codes, size_t bound,
                 Partition& p) {
  struct Tally {
    double size;
    u32 filled, cell;
  };
  // Whole numbers add exactly, so the number of parts does not change the result.
  const size_t cells = table.size(), parts = std::clamp<size_t>(cells / (4 * bound), 1, context.threads);
  std::vector<Buffer<Tally>> tallies(parts);
  parallel_for(context, parts, [&](size_t part, int) {
    Tally* tally = (tallies[part] = Buffer<Tally>(bound, Tally{})).data();
    for (size_t c = cells * part / parts, end = cells * (part + 1) / parts; c < end; ++c) {
      if (c + kAhead < end) __builtin_prefetch(&tally[codes[c + kAhead]]);
      Tally& t = tally[codes[c]];
      t = {t.size + table.counts[c], t.filled + 1, static_cast<u32>(c)};
    }
  });
  // A code's level is the number of codes below it that occur. In this form the map stays in the cache.
  struct Used {
    u32 bits, before;
  };
  Buffer<Used> used(ceil_div(bound, 32), Used{});
  Buffer<Tally>& total = tallies[0];
  parallel_ranges(context, bound, kStep, [&](size_t begin, size_t end, size_t) {
    for (size_t code = begin; code < end; ++code) {
      for (size_t part = 1; part < parts; ++part) {
        const Tally& t = tallies[part][code];
        total[code] = {total[code].size + t.size, total[code].filled + t.filled,
                       std::max(total[code].cell, t.cell)};
      }
      used[code / 32].bits |= u32{total[code].filled != 0} << code % 32;
    }
  });
  for (Used& word : used)
    word.before = static_cast<u32>(std::exchange(p.levels, p.levels + __builtin_popcount(word.bits)));
  p.size_store = Buffer<double>(p.levels);
  p.filled_store = Buffer<u32>(p.levels);
  p.first_store = Buffer<u32>(p.levels);
  parallel_ranges(context, bound, kStep, [&](size_t begin, size_t end, size_t) {
    for (size_t code = begin, next = used[begin / 32].before; code < end; ++code) {
      if (total[code].filled == 0) continue;
      p.size_store[next] = total[code].size;
      p.filled_store[next] = total[code].filled;
      p.first_store[next++] = total[code].cell;
    }
  });
  tallies.clear();
  p.level_of = codes;
  if (p.levels == bound) return;
  if (p.level_store.empty()) p.level_store = Buffer<u32>(cells);
  parallel_ranges(context, cells, kStep, [&](size_t begin, size_t end, size_t) {
    with_avx2(context.isa, [&, level = p.level_store.data(), words = used.data()](auto) VC_INLINE_LAMBDA {
      for (size_t c = begin; c < end; ++c) {
        const Used word = words[codes[c] / 32];
        level[c] = word.before + __builtin_popcount(word.bits & ((u32{1} << codes[c] % 32) - 1));
      }
    });
  });
  p.level_of = p.level_store.data();
}

void shorten_sizes(Partition& p) {
  if (p.runs || p.levels <= kCachedLevels || *std::max_element(p.size, p.size + p.levels) > 0xFFFF) return;
  p.short_size = Buffer<std::uint16_t>(p.levels);
  for (size_t l = 0; l < p.levels; ++l) p.short_size[l] = static_cast<std::uint16_t>(p.size[l]);
}

Partition split(const Context& context, const CellTable& table, u64 factors) {
  Partition p;
  p.factors = factors;
  const size_t cells = table.size();
  std::vector<Column> columns;
  double span = 1;
  for (size_t f = 0; f < table.codes.size(); ++f) {
    if (!(factors >> f & 1)) continue;
    columns.push_back({table.codes[f].data(), 4, 0, table.bounds[f]});
    span *= table.bounds[f];
  }
  const bool compact = span <= std::min<double>(kMaxRows, 2.0 * static_cast<double>(cells) + 1024);
  if ((factors & (factors + 1)) == 0) {
    split_runs(context, table, columns.size(), p);
  } else if (compact && columns.size() == 1) {
    split_codes(context, table, static_cast<const u32*>(columns[0].data), columns[0].bound, p);
  } else if (compact) {
    u32* keys = (p.level_store = Buffer<u32>(cells)).data();
    parallel_ranges(context, cells, kStep, [&](size_t begin, size_t end, size_t) {
      std::fill(keys + begin, keys + end, 0);
      for (const Column column : columns) {
        const u32* codes = static_cast<const u32*>(column.data);
        for (size_t c = begin; c < end; ++c) keys[c] = keys[c] * column.bound + codes[c];
      }
    });
    split_codes(context, table, keys, static_cast<size_t>(span), p);
  } else {
    u32* keys = (p.level_store = Buffer<u32>(cells)).data();
    split_codes(context, table, keys, group_rows(context, columns, cells, nullptr, keys).size(), p);
  }
  p.first = p.first_store.data();
  p.size = p.size_store.data();
  p.filled = p.filled_store.data();
  shorten_sizes(p);
  return p;
}

// Adds each factor that the data hold constant within the levels. Most fail within a few cells.
void close(const CellTable& table, Partition& p) {
  for (size_t f = 0; f < table.codes.size(); ++f) {
    if (p.factors >> f & 1) continue;
    const u32* code = table.codes[f].data();
    size_t c = 0;
    while (c < table.size() && code[c] == code[p.cell(p.level(c))]) ++c;
    if (c == table.size()) p.factors |= u64{1} << f;
  }
}

}  // namespace

Layout::Layout(const Context& context, std::shared_ptr<const CellTable> table, const std::vector<u64>& terms)
    : table_(std::move(table)) {
  if (table_->size() == 0) throw InputError("The design has no records.");
  if (terms.empty() || terms.size() > kMaxTerms) throw InputError("A model has from 1 to 40 random terms.");
  const u64 all = (u64{1} << table_->codes.size()) - 1;

  Partition cells;
  cells.factors = all;
  cells.levels = table_->size();
  cells.size = table_->counts.data();
  cells_ = &keep(std::move(cells));

  Partition mean;
  mean.levels = 1;
  std::vector<double> sums(ceil_div(table_->size(), 4 * kStep));
  parallel_ranges(context, table_->size(), 4 * kStep, [&](size_t begin, size_t end, size_t chunk) {
    sums[chunk] = std::reduce(table_->counts.data() + begin, table_->counts.data() + end);
  });
  mean.size_store = Buffer<double>(1, std::reduce(sums.begin(), sums.end()));
  mean.size = mean.size_store.data();
  close(*table_, mean);
  by_factors_[0] = mean_ = &keep(std::move(mean));

  for (const u64 factors : terms) {
    if (factors == 0 || (factors & ~all)) throw InputError("A term names no factor, or one that is absent.");
    terms_.push_back(&find(context, factors));
  }
}

const Partition& Layout::keep(Partition&& partition) {
  const auto known = by_factors_.find(partition.factors);
  if (known != by_factors_.end()) return *known->second;
  partition.id = static_cast<int>(partitions_.size());
  const Partition& kept = partitions_.emplace_back(std::move(partition));
  by_factors_[kept.factors] = &kept;
  return kept;
}

const Partition& Layout::find(const Context& context, u64 factors) {
  auto known = by_factors_.find(factors);
  if (known != by_factors_.end()) return *known->second;
  Partition found = split(context.sized_for(table_->size()), *table_, factors);
  close(*table_, found);
  const Partition& kept = keep(std::move(found));
  by_factors_[factors] = &kept;
  return kept;
}

const Partition& Layout::join(const Context& context, const Partition& x, const Partition& y) {
  return find(context, x.factors | y.factors);
}

std::vector<int> Layout::parents() const {
  std::vector<int> result(terms() + 1, -1);
  for (size_t p = 0; p <= terms(); ++p) {
    const auto holds = [&](const Partition* coarse, const Partition* fine) {
      return coarse != fine && (!fine || fine->refines(*coarse));
    };
    const Partition* own = p < terms() ? terms_[p] : nullptr;
    // Of several, one whose cells are consecutive is the quickest to take sums about.
    std::pair<bool, size_t> best{false, 0};
    for (size_t t = 0; t < terms(); ++t) {
      const auto between = [&](const Partition* other) {
        return holds(terms_[t], other) && holds(other, own);
      };
      const std::pair merit{term(t).runs, term(t).levels};
      if (term(t).levels > 1 && holds(terms_[t], own) && merit > best &&
          std::none_of(terms_.begin(), terms_.end(), between)) {
        best = merit;
        result[p] = static_cast<int>(t);
      }
    }
  }
  return result;
}

}  // namespace vc::detail
