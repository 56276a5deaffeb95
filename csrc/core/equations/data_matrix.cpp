#include "core/equations/data_matrix.hpp"

#include <numeric>

namespace vc::detail {
namespace {

constexpr size_t kRowsInLevelChunk = 1 << 15;
// With up to so many blocks for each level, the ends of its loop would take longer than the loop.
constexpr size_t kFewBlocks = 5;
// A level's blocks are searched for a row's, if no level has more than this.
constexpr size_t kMostSearched = 16;
// The weight that holds an aliased group at zero, as a multiple of what its offspring give it. Any weight
// gives the same solutions, and the error variances are too large by the inverse of this.
constexpr double kPin = 1e4;

// Calls visit(i, j, t, u) for each effect i of one column and j of another in a row, with their traits.
template <class Size, class Visit>
VC_INLINE void each_pair_of_effects(const PlacedColumn& one, const PlacedColumn& other, size_t row,
                                    Size traits, Visit&& visit) {
  const size_t i = one.effect_at(row), j = other.effect_at(row);
  if (traits == 1) return visit(i, j, 0, 0);
  for (size_t a = 0; a < one.traits.size(); ++a) {
    for (size_t b = 0; b < other.traits.size(); ++b) visit(i + a, j + b, one.traits[a], other.traits[b]);
  }
}

// A column whose kind the compiler knows, so that a loop over its rows has no questions to ask.
template <bool kHasLevels, bool kHasValues>
struct Reader {
  const i32* levels;
  const double* values;
  size_t first_level, reach;

  size_t end(size_t row) const { return kHasLevels ? row : std::min(row, reach); }
  bool has(size_t row) const { return !kHasLevels || levels[row] >= 0; }
  size_t level(size_t row) const { return first_level + (kHasLevels ? levels[row] : 0); }
  double value(size_t row) const { return kHasValues ? values[row] : 1.0; }
};

template <class Body>
VC_INLINE void with_reader(const PlacedColumn& column, Body&& body) {
  const auto call = [&](auto has_levels, auto has_values) VC_INLINE_LAMBDA {
    body(Reader<decltype(has_levels)::value, decltype(has_values)::value>{column.level, column.value,
                                                                          column.first_level, column.reach});
  };
  constexpr std::true_type yes;
  constexpr std::false_type no;
  if (column.level) return column.value ? call(yes, yes) : call(yes, no);
  column.value ? call(no, yes) : call(no, no);
}

// Nearly all the time of the commonest models goes on blocks of one number.
bool is_scalar(const Equations& equations, const Coupling& coupling) {
  const std::vector<Part>& parts = equations.parts();
  return parts[coupling.owner].width * parts[coupling.other].width * equations.model().traits == 1;
}

}  // namespace

DataMatrix::DataMatrix(const Context& caller, MixedModel model) : equations_(std::move(model)) {
  const Context context = caller.sized_for(equations_.model().rows);
  group_rows(context);
  within_.resize(ranking_.size());
  for (size_t rank = 0; rank < ranking_.size(); ++rank) {
    for (size_t below = rank + 1; below--;) {
      if (below == rank) within_[ranking_[rank]] = couplings_.size();
      Coupling& coupling = couplings_.emplace_back(Coupling{ranking_[rank], ranking_[below], {}, {}, {}});
      find_neighbours(context, coupling);
      const auto many = [](size_t start, size_t next) { return next > start + kMostSearched; };
      coupling.by_rows =
          is_scalar(equations_, coupling) &&
          std::adjacent_find(coupling.starts.begin(), coupling.starts.end(), many) == coupling.starts.end();
    }
  }
}

void DataMatrix::group_rows(const Context& context) {
  const std::vector<Part>& parts = equations_.parts();
  const size_t rows = equations_.model().rows;
  std::vector<const PlacedColumn*> distinct;
  const auto number_of = [&](const PlacedColumn& column) {
    const auto alike = [&](auto* each) {
      return each->level == column.level && each->levels == column.levels;
    };
    return size_t(std::find_if(distinct.begin(), distinct.end(), alike) - distinct.begin());
  };
  for (const Part& part : parts) {
    for (const PlacedColumn& column : part.columns) {
      if (column.level && number_of(column) == distinct.size()) distinct.push_back(&column);
    }
  }
  groups_.resize(distinct.size());
  parallel_for(context, distinct.size(),
               [&](size_t k, int) { groups_[k] = Groups(distinct[k]->level, rows, 1, distinct[k]->levels); });

  std::vector<size_t> in_use;
  for (const Part& part : parts) {
    std::vector<const Groups*>& of_part = rows_.emplace_back();
    std::vector<u32> work(part.levels, 0);
    for (const PlacedColumn& column : part.columns) {
      const Groups* groups = of_part.emplace_back(column.level ? &groups_[number_of(column)] : nullptr);
      for (size_t level = 0; level < (groups ? column.levels : 1); ++level) {
        const size_t count = groups ? groups->starts[level + 1] - groups->starts[level] : rows;
        work[column.first_level + level] += u32(std::min(count, kRowsInLevelChunk));
      }
    }
    in_use.push_back(part.levels - std::count(work.begin(), work.end(), 0));
    std::vector<u32>& chunks = chunks_.emplace_back(1, 0);
    for (size_t level = 0, held = 0; level < part.levels; ++level) {
      if ((held += 1 + work[level]) >= kRowsInLevelChunk || level + 1 == part.levels) {
        chunks.push_back(u32(level + 1));
        held = 0;
      }
    }
  }
  // A permanent effect has as many levels in use as the genetic one, and must be the owner, as a leaf.
  const auto key = [&](size_t k) {
    return std::pair(in_use[k], k > 0 && parts[k].relationship->is_identity());
  };
  ranking_.resize(parts.size());
  std::iota(ranking_.begin(), ranking_.end(), 0);
  std::stable_sort(ranking_.begin(), ranking_.end(), [&](size_t a, size_t b) { return key(a) < key(b); });
}

// Calls visit(row) for the rows that have this level in one column, and fetches what `other` needs of them.
template <class Visit>
VC_INLINE void DataMatrix::each_row(size_t part, size_t c, size_t other, size_t level, Visit&& visit) const {
  const PlacedColumn& column = equations_.parts()[part].columns[c];
  const Groups* groups = rows_[part][c];
  level -= column.first_level;
  if (level >= (groups ? column.levels : 1)) return;
  if (!groups) {
    for (size_t row = 0; row < column.reach; ++row) visit(row);
    return;
  }
  const size_t last = groups->items.size() - 1, block = equations_.model().traits * equations_.model().traits;
  const std::vector<PlacedColumn>& others = equations_.parts()[other].columns;
  for (size_t at = groups->starts[level], end = groups->starts[level + 1]; at < end; ++at) {
    const size_t ahead = groups->items[std::min(at + kAhead / 2, last)];
    __builtin_prefetch(equations_.precisions() + ahead * block);
    for (const PlacedColumn& each : others) {
      if (each.level) __builtin_prefetch(each.level + ahead);
    }
    visit(size_t{groups->items[at]});
  }
}

void DataMatrix::find_neighbours(const Context& context, Coupling& coupling) const {
  const Part &owner = equations_.parts()[coupling.owner], &other = equations_.parts()[coupling.other];
  const std::vector<u32>& chunks = chunks_[coupling.owner];
  const auto& groups = rows_[coupling.owner];
  coupling.starts.assign(owner.levels + 1, 0);
  const auto same_levels = [&](const Groups* each) { return each == groups[0]; };
  if (coupling.is_within_part() &&
      (groups.size() < 2 || (owner.relationship && std::all_of(groups.begin(), groups.end(), same_levels)))) {
    return;  // no row has two of its levels
  }
  std::vector<std::vector<u32>> found(chunks.size() - 1);
  std::vector<Buffer<u32>> last_seen(context.threads);
  parallel_for(context, found.size(), [&](size_t chunk, int worker) {
    if (last_seen[worker].empty()) last_seen[worker] = Buffer<u32>(other.levels, ~u32{0});
    u32* seen_from = last_seen[worker].data();
    std::vector<u32> list;
    for (u32 level = chunks[chunk]; level < chunks[chunk + 1]; ++level) {
      const size_t before = list.size(), bound = coupling.is_within_part() ? level : other.levels;
      for (size_t c = 0; c < owner.columns.size(); ++c) {
        if (c > 0 && owner.relationship && groups[c] && groups[c] == groups[c - 1]) continue;
        each_row(coupling.owner, c, coupling.other, level, [&](size_t row) {
          for (const PlacedColumn& column : other.columns) {
            const u32 neighbour = u32(column.level_at(row));
            if (neighbour < bound && std::exchange(seen_from[neighbour], level) != level)
              list.push_back(neighbour);
          }
        });
      }
      coupling.starts[level + 1] = list.size() - before;
    }
    found[chunk] = std::move(list);
  });
  std::partial_sum(coupling.starts.begin(), coupling.starts.end(), coupling.starts.begin());
  coupling.neighbours = Buffer<u32>(coupling.starts.back());
  for (size_t chunk = 0; chunk < found.size(); ++chunk) {
    std::copy(found[chunk].begin(), found[chunk].end(),
              coupling.neighbours.data() + coupling.starts[chunks[chunk]]);
  }
  if (coupling.blocks() > kFewBlocks * owner.levels) return;
  coupling.owners = Buffer<u32>(coupling.blocks());
  for (u32 level = 0; level < owner.levels; ++level) {
    std::fill(coupling.owners.data() + coupling.starts[level],
              coupling.owners.data() + coupling.starts[level + 1], level);
  }
}

Blocks DataMatrix::empty_blocks(const Coupling& coupling) const {
  const Part &owner = equations_.parts()[coupling.owner], &other = equations_.parts()[coupling.other];
  return {Buffer<double>(coupling.blocks() * owner.width * other.width),
          Buffer<double>(coupling.is_within_part() ? owner.size() * owner.width : 0)};
}

// Calls body(level, place, spare) for each of the owner's levels, where place[neighbour] counts its blocks,
// and `spare` has room for one. Each level has its own blocks, so no two threads write to one place.
template <class Body>
void DataMatrix::each_level(const Context& caller, const Coupling& coupling, Body&& body) const {
  const Part &owner = equations_.parts()[coupling.owner], &other = equations_.parts()[coupling.other];
  const Context context = caller.sized_for(equations_.model().rows);
  const std::vector<u32>& chunks = chunks_[coupling.owner];
  std::vector<Buffer<u32>> places(context.threads);
  parallel_for(context, chunks.size() - 1, [&](size_t chunk, int worker) {
    u32* place = places[worker].at_least(coupling.blocks() ? other.levels : 0);
    std::vector<double> spare(owner.width * other.width);
    for (u32 level = chunks[chunk]; level < chunks[chunk + 1]; ++level) {
      const size_t start = coupling.starts[level], end = coupling.starts[level + 1];
      for (size_t at = start; at < end; ++at) place[coupling.neighbours[at]] = u32(at - start);
      body(level, place, spare.data());
    }
  });
}

// For a coupling `by_rows`, and one chunk of rows. Calls visit(row, product, is_diagonal, at) for each pair
// of a row's values, where `at` is the owner's level on the diagonal, and otherwise the block.
template <class Visit>
VC_INLINE void DataMatrix::each_product(const Coupling& coupling, size_t begin, size_t end,
                                        Visit&& visit) const {
  const size_t* starts = coupling.starts.data();
  const u32* neighbours = coupling.neighbours.data();
  const bool within = coupling.is_within_part();
  const bool fetch = coupling.starts.size() > kCachedLevels;
  for (const PlacedColumn& one : equations_.parts()[coupling.owner].columns) {
    for (const PlacedColumn& two : equations_.parts()[coupling.other].columns) {
      if ((!one.level && !one.reach) || (!two.level && !two.reach)) continue;
      if (&one == &two) {
        with_reader(one, [&](auto column) VC_INLINE_LAMBDA {
          in_turns(begin, column.end(end), [&](size_t row) VC_INLINE_LAMBDA {
            if (column.has(row)) visit(row, column.value(row) * column.value(row), true, column.level(row));
          });
        });
        continue;
      }
      with_reader(one, [&](auto first) VC_INLINE_LAMBDA {
        // In a loop so short, many reads are under way at once.
        for (size_t row = begin; fetch && row < first.end(end); ++row) {
          if (first.has(row)) __builtin_prefetch(neighbours + starts[first.level(row)]);
        }
        with_reader(two, [&](auto second) VC_INLINE_LAMBDA {
          in_turns(begin, first.end(second.end(end)), [&](size_t row) VC_INLINE_LAMBDA {
            if (!first.has(row) || !second.has(row)) return;
            const size_t level = first.level(row), neighbour = second.level(row);
            if (within && neighbour >= level) return;
            size_t at = starts[level];
            while (neighbours[at] != neighbour) ++at;
            visit(row, first.value(row) * second.value(row), false, at);
          });
        });
      });
    }
  }
}

void DataMatrix::assemble_by_rows(const Coupling& coupling, Blocks& blocks) const {
  const Part &owner = equations_.parts()[coupling.owner], &other = equations_.parts()[coupling.other];
  double *diagonal = blocks.diagonal.data(), *off_diagonal = blocks.off_diagonal.data();
  std::fill_n(diagonal, blocks.diagonal.size(), 0.0), std::fill_n(off_diagonal, coupling.blocks(), 0.0);
  const double* omega = equations_.precisions();
  for (size_t begin = 0, rows = equations_.model().rows; begin < rows; begin += kRowChunk) {
    each_product(coupling, begin, std::min(rows, begin + kRowChunk),
                 [=](size_t row, double product, bool is_diagonal, size_t at) {
                   (is_diagonal ? diagonal : off_diagonal)[at] += product * omega[row];
                 });
  }
  const std::uint8_t* active = equations_.model().active;
  const auto loading = [=](const Part& part, size_t level) {
    return part.relationship ? part.loading[0] : double(active[level] != 0);
  };
  for (size_t level = 0; level < blocks.diagonal.size(); ++level)
    diagonal[level] = diagonal[level] * loading(owner, level) * loading(owner, level);
  if (owner.relationship) {
    for (size_t at = 0; at < coupling.blocks(); ++at)
      off_diagonal[at] = off_diagonal[at] * loading(other, coupling.neighbours[at]) * owner.loading[0];
    return;
  }
  for (size_t level = 0; level < owner.levels; ++level) {
    for (size_t at = coupling.starts[level]; at < coupling.starts[level + 1]; ++at) {
      off_diagonal[at] *= loading(other, coupling.neighbours[at]) * loading(owner, level);
    }
  }
}

double DataMatrix::set_covariances(const Context& context, const double* entries, double least_variance) {
  const double log_determinant = equations_.set_covariances(context, entries, least_variance);
  if (std::isnan(log_determinant)) return log_determinant;
  while (blocks_.size() < couplings_.size()) blocks_.push_back(empty_blocks(couplings_[blocks_.size()]));
  parallel_for(context.sized_for(equations_.model().rows), couplings_.size(), [&](size_t k, int) {
    if (couplings_[k].by_rows) assemble_by_rows(couplings_[k], blocks_[k]);
  });
  for (size_t k = 0; k < couplings_.size(); ++k) {
    if (couplings_[k].by_rows) continue;
    if (is_scalar(equations_, couplings_[k])) {
      assemble(context, couplings_[k], Known<1>{}, blocks_[k]);
    } else {
      assemble(context, couplings_[k], equations_.model().traits, blocks_[k]);
    }
  }
  for (size_t k = 1; k < equations_.parts().size(); ++k) pin_aliased_groups(k);
  return log_determinant;
}

// As if each aliased effect, a row of Lambda times the group's unknowns, had a record of zero.
void DataMatrix::pin_aliased_groups(size_t k) {
  const Part& part = equations_.parts()[k];
  const size_t n = part.width;
  std::vector<Relationship::Entry> entries;
  for (size_t at = 0; at < part.groups() * n; ++at) {
    if (!part.relationship->groups().aliased[at]) continue;
    entries.clear();
    part.relationship->inverse_row(at / n, entries);
    double precision = 1;
    for (const Relationship::Entry& entry : entries) precision += entry.level == at / n ? entry.value : 0;
    const auto row = block_at(part.loading.data(), at % n, size_t{1}, n);
    add_product(kPin * precision / std::inner_product(row.data, row.data + n, row.data, 0.0),
                row.transposed(), row, square_at(blocks_[within_[k]].diagonal.data(), at / n, n));
  }
}

// The blocks are summed among the effects, where a row touches few of them, and Lambda is applied after.
template <class Size>
void DataMatrix::assemble(const Context& context, const Coupling& coupling, Size traits,
                          Blocks& blocks) const {
  const Part &owner = equations_.parts()[coupling.owner], &other = equations_.parts()[coupling.other];
  Size rows = traits, columns = traits;
  if constexpr (std::is_same_v<Size, size_t>) rows = owner.width, columns = other.width;
  const bool within = coupling.is_within_part();
  const std::uint8_t* active = equations_.model().active;
  each_level(context, coupling, [&](size_t level, const u32* place, double* spare) {
    const size_t start = coupling.starts[level], count = coupling.starts[level + 1] - start;
    double* first = block_at(blocks.off_diagonal.data(), start, rows, columns).data;
    double* diagonal = within ? square_at(blocks.diagonal.data(), level, rows).data : nullptr;
    std::fill_n(first, count * rows * columns, 0.0);
    if (within) std::fill_n(diagonal, rows * rows, 0.0);
    for (size_t c = 0; c < owner.columns.size(); ++c) {
      const PlacedColumn& one = owner.columns[c];
      each_row(coupling.owner, c, coupling.other, level, [&](size_t row) {
        const auto omega = square_at(equations_.precisions(), row, traits);
        const double value = one.value_at(row);
        for (const PlacedColumn& two : other.columns) {
          const i32 neighbour = two.level_at(row);
          if (neighbour < 0 || (within && size_t(neighbour) > level)) continue;
          const bool same = within && size_t(neighbour) == level;
          const auto block = block_at(same ? diagonal : first, same ? 0 : place[neighbour], rows, columns);
          const double product = value * two.value_at(row);
          each_pair_of_effects(one, two, row, traits, [&](size_t i, size_t j, size_t t, size_t u) {
            block(i, j) += product * omega(t, u);
          });
        }
      });
    }
    const auto apply_loadings = [&](double* data, size_t neighbour) {
      const auto block = block_at(data, 0, rows, columns);
      sandwich(square_at(owner.loading_transposed.data(), 0, rows), block,
               square_at(other.loading.data(), 0, columns), spare);
      for (size_t i = 0; i < rows; ++i) {
        for (size_t j = 0; j < columns; ++j) {
          const bool left_out = (!owner.relationship && !active[level * rows + i]) ||
                                (!other.relationship && !active[neighbour * columns + j]);
          if (left_out) block(i, j) = 0;
        }
      }
    };
    if (within) apply_loadings(diagonal, level);
    for (size_t k = 0; k < count; ++k)
      apply_loadings(first + k * rows * columns, coupling.neighbours[start + k]);
  });
}

// A row has one level in a column, so the columns go in turn and no two threads write to one row.
void DataMatrix::add_leverages(const Context& context, const Coupling& coupling, const Blocks& matrix,
                               double* leverages) const {
  if (coupling.by_rows) {
    const double *diagonal = matrix.diagonal.data(), *off_diagonal = matrix.off_diagonal.data();
    return each_row_chunk(context, equations_.model().rows, [&](size_t begin, size_t end) {
      each_product(coupling, begin, end, [=](size_t row, double product, bool is_diagonal, size_t at) {
        leverages[row] += product * (is_diagonal ? diagonal[at] : 2 * off_diagonal[at]);
      });
    });
  }
  const Part &owner = equations_.parts()[coupling.owner], &other = equations_.parts()[coupling.other];
  const bool within = coupling.is_within_part();
  with_size<1>(equations_.model().traits, [&](auto traits) {
    for (size_t c = 0; c < owner.columns.size(); ++c) {
      const PlacedColumn& one = owner.columns[c];
      each_level(context, coupling, [&](size_t level, const u32* place, double*) {
        each_row(coupling.owner, c, coupling.other, level, [&](size_t row) {
          const auto leverage = square_at(leverages, row, traits);
          for (const PlacedColumn& two : other.columns) {
            const i32 neighbour = two.level_at(row);
            if (neighbour < 0 || (within && size_t(neighbour) > level)) continue;
            const bool same = within && size_t(neighbour) == level;
            const auto block =
                block_at(same ? matrix.diagonal.data() : matrix.off_diagonal.data(),
                         same ? level : coupling.starts[level] + place[neighbour], owner.width, other.width);
            const double product = one.value_at(row) * two.value_at(row);
            each_pair_of_effects(one, two, row, traits, [&](size_t i, size_t j, size_t t, size_t u) {
              leverage(t, u) += product * block(i, j);
              if (!same) leverage(u, t) += product * block(i, j);
            });
          }
        });
      });
    }
  });
}

}  // namespace vc::detail
