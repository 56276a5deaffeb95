// All thirty cycles among three crossed factors and their interactions, from the counts n_ijk.
//
// The factors are a, b and c in decreasing order of levels, such as genotypes, locations and years. A cycle
// is a sum, over the pairs of levels of two opposite corners (its ends), of the paths between them through
// one middle times those through the other. Twenty-four have their ends among b, c and bc, and their paths
// add up
//
//     T(jk, j'k') = sum over i of n_ijk n_ij'k'
//
// under one of four weights. The other six lie within single levels of a. So two passes serve them all, where
// the ranked walk builds eighteen tables and follows the same pairs of cells again for each pair of ends.
#include <atomic>
#include <limits>
#include <numeric>

#include "core/traces/traces.hpp"

namespace vc::detail {
namespace three_factors {
namespace {

using u16 = std::uint16_t;

enum Corner { a, b, c, ab, ac, bc };

constexpr size_t kMost = 0xFFFF;  // records in a cell, and places jk
constexpr size_t kMostEntries = size_t{1} << 22;

// A part of the traces of a cycle whose corners 0 and 2 are its ends.
struct Part {
  Cycle corners;
  double traces[2];
};

VC_INLINE Two at_ends(double inverse) { return Two{inverse, 1}; }
VC_INLINE Two at_middle(double inverse) { return Two{1, inverse}; }
VC_INLINE double inverse_of(double records) { return records > 0 ? 1 / records : 0; }

// An array of pairs of lanes, at first zero.
class Twos {
 public:
  explicit Twos(size_t n) : values_(2 * n, 0.0) {}
  VC_INLINE Two& operator[](size_t i) { return Lanes<2>::at(&values_[2 * i]); }
  VC_INLINE const Two& operator[](size_t i) const { return Lanes<2>::at(&values_[2 * i]); }
  VC_INLINE double* from(size_t i) { return &values_[2 * i]; }
  VC_INLINE const double* from(size_t i) const { return &values_[2 * i]; }

 private:
  Buffer<double> values_;
};

// The cycles of two ends through each pair of two middles, x and y.
struct Pairs {
  Two xx = {}, xy = {}, yy = {};

  VC_INLINE void add(Two x, Two y, Two ends) { xx += x * x * ends, xy += x * y * ends, yy += y * y * ends; }
};

class Parts : public std::vector<Part> {
 public:
  __attribute__((noinline)) void add(Corner end, Corner other, Corner x, Corner y, Two traces) {
    push_back({{end, x, other, y}, {traces[0], traces[1]}});
  }
  void add(Corner end, Corner other, Corner x, Corner y, const Pairs& pairs) {
    add(end, other, x, x, pairs.xx);
    add(end, other, x, y, pairs.xy);
    add(end, other, y, y, pairs.yy);
  }
};

// The filled cells of each level of a, in order of their places j K + k.
struct Slabs {
  struct Cell {
    u16 place, count;
  };
  // A cell again, with the end and the records of its row ij.
  struct Source {
    u32 i, row_end, row_records, count;
  };

  Slabs(CrossTables& tables, const ThreeWay& model)
      : I(model[a]->levels),
        J(model[b]->levels),
        K(model[c]->levels),
        start(I + 1, 0),
        first_source(J * K + 1, 0),
        row_of(J * K),
        a_records(model[a]->size),
        ac_records(I * K, 0.0),
        bc_records(J * K, 0.0),
        b_inverse(J),
        c_inverse(K),
        bc_inverse(J * K) {
    const Partition& all = tables.join(*model[ab], *model[c]);
    whole = Buffer<double>(static_cast<size_t>(tables.largest(all)) + 1);
    std::iota(whole.begin(), whole.end(), 0.0);
    for (size_t place = 0; place < J * K; ++place) row_of[place] = static_cast<u16>(place / K);
    take_cells(tables.context(), model, all);
    list_sources(tables.context());
    for (size_t l = 0; l < model[bc]->levels; ++l)
      bc_records[model[b]->above(*model[bc], l) * K + model[c]->above(*model[bc], l)] = model[bc]->size[l];
    for (size_t j = 0; j < J; ++j) b_inverse[j] = 1 / model[b]->size[j];
    for (size_t k = 0; k < K; ++k) c_inverse[k] = 1 / model[c]->size[k];
    for (size_t place = 0; place < J * K; ++place) bc_inverse[place] = inverse_of(bc_records[place]);
  }

  // The bounds of runs of levels of a with at least so many cells.
  std::vector<u32> cut(size_t least) const {
    return cut_sources(I, least, [&](size_t i) { return start[i + 1] - start[i]; });
  }

  VC_INLINE const Cell* end_of_row(const Cell* cell, const Cell* last) const {
    for (const size_t bound = (row_of[cell->place] + 1) * K; cell != last && cell->place < bound;) ++cell;
    return cell;
  }

  const size_t I, J, K;
  Buffer<Cell> cells;
  Buffer<Source> sources;            // in order of place
  Buffer<u32> start, first_source;   // [i] and [place]
  Buffer<u16> row_of;                // [place]: its j
  const double* a_records;           // [i]
  Buffer<double> ac_records;         // [i][k]
  Buffer<double> bc_records, whole;  // [place] and [count]; a load is quicker than a conversion
  Buffer<double> b_inverse, c_inverse, bc_inverse;

 private:
  void take_cells(const Context& context, const ThreeWay& model, const Partition& all) {
    const size_t n = all.levels;
    CellTable table;
    u32 *slab = table.codes.emplace_back(n).data(), *place = table.codes.emplace_back(n).data();
    const double* counts = all.size;
    constexpr size_t kStep = 1 << 16;
    parallel_ranges(context, n, kStep, [&](size_t begin, size_t end, size_t) {
      for (size_t l = begin; l < end; ++l) {
        slab[l] = static_cast<u32>(model[a]->above(all, l));
        place[l] = static_cast<u32>(model[b]->above(all, l) * K + model[c]->above(all, l));
      }
    });
    u32 sorted = 1;
    for (size_t l = 1; l < n; ++l)
      sorted &= (slab[l - 1] < slab[l]) | ((slab[l - 1] == slab[l]) & (place[l - 1] < place[l]));
    if (!sorted) {
      table = group_rows(context, {{slab, 4, 0, static_cast<u32>(I)}, {place, 4, 0, static_cast<u32>(J * K)}},
                         n, counts);
      slab = table.codes[0].data(), place = table.codes[1].data(), counts = table.counts.data();
    }
    cells = Buffer<Cell>(n);
    parallel_ranges(context, n, kStep, [&](size_t begin, size_t end, size_t) {
      for (size_t l = begin; l < end; ++l) {
        cells[l] = {static_cast<u16>(place[l]), static_cast<u16>(counts[l])};
        if (l + 1 == n || slab[l + 1] != slab[l]) start[slab[l] + 1] = static_cast<u32>(l + 1);
      }
    });
  }

  // A place's sources are in order of i, however the threads share them.
  void list_sources(const Context& context) {
    const std::vector<u32> cuts = cut(ceil_div(cells.size(), context.threads));
    std::vector<Buffer<u32>> next(cuts.size() - 1);  // [part][place]
    parallel_for(context, next.size(), [&](size_t part, int) {
      next[part] = Buffer<u32>(J * K, 0);
      for (size_t l = start[cuts[part]]; l < start[cuts[part + 1]]; ++l) ++next[part][cells[l].place];
    });
    for (u32 place = 0, total = 0; place < J * K; first_source[++place] = total)
      for (Buffer<u32>& part : next) total += std::exchange(part[place], total);
    sources = Buffer<Source>(cells.size());
    parallel_for(context, next.size(),
                 [&](size_t part, int) { list_some(cuts[part], cuts[part + 1], next[part].data()); });
  }

  void list_some(u32 begin, u32 stop, u32* next) {
    const Cell* cell = &cells[start[begin]];
    for (u32 i = begin; i < stop; ++i) {
      for (const Cell* last = cells.data() + start[i + 1]; cell != last;) {
        const Cell* end = end_of_row(cell, last);
        u32 records = 0;
        for (const Cell* each = cell; each != end; ++each) records += each->count;
        for (; cell != end; ++cell) {
          Source* source = &sources[next[cell->place]++];
          __builtin_prefetch(source + 4, 1);
          *source = {i, static_cast<u32>(end - cells.data()), records, cell->count};
          ac_records[i * K + cell->place - row_of[cell->place] * K] += whole[cell->count];
        }
      }
    }
  }
};

// The six cycles in which ab and ac are neighbours, for the levels [begin, end) of a.
VC_INLINE void within_slabs(const Slabs& s, const Twos& bc_through_b, size_t begin, size_t end,
                            Parts& parts) {
  const size_t K = s.K;
  // Paths from ik to ik', from ik to k' of c, and from ik to itself.
  Twos through_ab(K * K), through_b(K * K), to_c(K * K), through_bc(K);
  Buffer<double> ac_inverse(K);
  Two sums[6] = {};
  for (size_t i = begin; i < end; ++i) {
    for (size_t k = 0; k < K; ++k) ac_inverse[k] = inverse_of(s.ac_records[i * K + k]);
    const Slabs::Cell *row = &s.cells[s.start[i]], *last = s.cells.data() + s.start[i + 1];
    for (const Slabs::Cell* row_end; row != last; row = row_end) {
      row_end = s.end_of_row(row, last);
      const size_t j = s.row_of[row->place];
      double records = 0;
      for (const Slabs::Cell* cell = row; cell != row_end; ++cell) records += s.whole[cell->count];
      const double inverse = 1 / records;
      Two row_through_bc = {}, row_through_ac = {};
      for (const Slabs::Cell* cell = row; cell != row_end; ++cell) {
        const size_t k = cell->place - j * K;
        const double n = s.whole[cell->count];
        const Two square = n * n * at_middle(s.bc_inverse[cell->place]);
        through_bc[k] += square;
        row_through_bc += square;
        row_through_ac += n * n * at_middle(ac_inverse[k]);
        for (const Slabs::Cell* other = row; other != row_end; ++other) {
          const size_t at = k * K + other->place - j * K;
          through_ab[at] += n * s.whole[other->count] * at_middle(inverse);
          through_b[at] += n * s.whole[other->count] * at_middle(s.b_inverse[j]);
        }
        double* __restrict out = to_c.from(k * K);
        const double* __restrict onward = bc_through_b.from(j * K);
        for (size_t lane = 0; lane < 2 * K; ++lane) out[lane] += n * onward[lane];
      }
      sums[0] += row_through_bc * row_through_ac * at_ends(inverse * inverse);
    }
    for (size_t k = 0; k < K; ++k) {
      if (ac_inverse[k] == 0) continue;
      const Two end_k = at_ends(ac_inverse[k]);
      sums[1] += through_ab[k * K + k] * through_bc[k] * end_k * end_k;
      through_bc[k] = Two{};
      Two own[4] = {};
      for (size_t l = 0, at = k * K; l < K; ++l, ++at) {
        const Two paths = through_ab[at];
        const Two ending_at_ac = paths * at_ends(ac_inverse[l]),
                  ending_at_c = paths * at_ends(s.c_inverse[l]);
        own[0] += ending_at_ac * paths, own[1] += ending_at_ac * through_b[at];
        own[2] += ending_at_c * paths, own[3] += ending_at_c * to_c[at];
        through_ab[at] = through_b[at] = to_c[at] = Two{};
      }
      for (size_t m = 0; m < 4; ++m) sums[2 + m] += own[m] * end_k;
    }
  }
  parts.add(ab, ab, bc, ac, sums[0]);
  parts.add(ac, ac, ab, bc, sums[1]);
  parts.add(ac, ac, ab, ab, sums[2]);
  parts.add(ac, ac, ab, b, sums[3]);
  parts.add(ac, c, ab, ab, sums[4]);
  parts.add(ac, c, ab, b, sums[5]);
}

// [jk][k']: the paths from bc to c.
struct PathsToC {
  Twos through_a, through_ab;
};

// The cycles with one end at level j of b, or within it, and the other at c or at a level j' <= j.
class Band {
 public:
  Band(const Slabs& slabs, size_t j, PathsToC& to_c)
      : s_(slabs),
        j_(j),
        places_((j + 1) * slabs.K),
        to_c_(to_c),
        t_(4 * places_, 0.0),
        from_b_(places_),
        to_b_(places_),
        through_ac_(places_) {}

  // Finds T(jk, .), with no weight and then over the records of i, of ik and of ij.
  VC_INLINE void follow(size_t k) {
    using Four = Lanes<4>;
    const size_t K = s_.K, place = j_ * K + k;
    const Slabs::Cell* cells = s_.cells.data();
    const double* whole = s_.whole.data();
    double *t = t_.data(), *to_c = to_c_.through_a.from(place * K);
    const Slabs::Source* last = s_.sources.data() + s_.first_source[place + 1];
    for (const Slabs::Source* source = s_.sources.data() + s_.first_source[place]; source != last; ++source) {
      if (last - source > 4) {
        const size_t soon = source[4].i;
        prefetch_row(&s_.ac_records[soon * K], K);
        __builtin_prefetch(cells + s_.start[soon]);
        __builtin_prefetch(cells + (size_t{s_.start[soon]} + source[4].row_end) / 2);
        __builtin_prefetch(cells + source[4].row_end - 1);
      }
      const double* records = &s_.ac_records[source->i * K];
      const Four::type weight = whole[source->count] / Four::type{1, s_.a_records[source->i], records[k],
                                                                  static_cast<double>(source->row_records)};
      const Slabs::Cell *cell = cells + s_.start[source->i], *end = cells + source->row_end;
      for (; cell != end; ++cell) Four::at(t + 4 * size_t{cell->place}) += weight * whole[cell->count];
      for (size_t l = 0; l < K; ++l) Lanes<2>::at(to_c + 2 * l) += Two{weight[0], weight[1]} * records[l];
    }
  }

  // Adds the cycles between jk and bc, keeps what the other cycles need of T(jk, .), and clears it.
  void close(size_t k) {
    const size_t K = s_.K, place = j_ * K + k;
    const auto through = [&](size_t lane, size_t at) { return Two{t_[4 * at], t_[4 * at + lane]}; };
    const auto ends = [&](size_t at) { return at_ends(s_.bc_inverse[place] * s_.bc_inverse[at]); };
    Two squares = {};
    for (size_t j = 0; j <= j_; ++j) {
      const double both_ways = j < j_ ? 2 : 1;
      Two row = {}, row_squares = {};
      for (size_t at = j * K; at < (j + 1) * K; ++at) {
        const Two paths = through(1, at);
        row += paths;
        from_b_[at] += paths;
        row_squares += paths * paths * at_ends(s_.bc_inverse[at]);
      }
      squares += both_ways * row_squares;
      const size_t at = j * K + k;
      to_b_[at] = row;
      through_ac_[at] = through(2, at);
      same_c_.add(through(1, at), through(2, at), both_ways * ends(at));
    }
    any_ += squares * at_ends(s_.bc_inverse[place]);
    for (size_t l = 0, at = j_ * K; l < K; ++l, ++at) {
      to_c_.through_ab[place * K + l] = through(3, at);
      same_b_.add(through(1, at), through(3, at), ends(at));
    }
    same_place_ += through(2, place) * through(3, place) * ends(place);
    std::fill(t_.begin(), t_.end(), 0.0);
  }

  void finish(Parts& parts) const {
    parts.add(bc, bc, a, a, any_);
    parts.add(bc, bc, a, ac, same_c_.xy);
    parts.add(bc, bc, ac, ac, same_c_.yy);
    parts.add(bc, bc, a, ab, same_b_.xy);
    parts.add(bc, bc, ab, ab, same_b_.yy);
    parts.add(bc, bc, ac, ab, same_place_);
    finish_at_b(parts);
    finish_at_c(parts);
  }

 private:
  void finish_at_b(Parts& parts) const {
    const size_t K = s_.K;
    Pairs b_bc, b_b, b_b_with_c;
    Two a_with_c = {};
    for (size_t j = 0; j <= j_; ++j) {
      Two through_a = {}, through_ac = {}, through_c = {};
      for (size_t k = 0, at = j * K, own = j_ * K; k < K; ++k, ++at, ++own) {
        b_bc.add(from_b_[at], through_ac_[at], at_ends(s_.b_inverse[j_] * s_.bc_inverse[at]));
        if (j < j_) b_bc.add(to_b_[at], through_ac_[at], at_ends(s_.b_inverse[j] * s_.bc_inverse[own]));
        through_a += to_b_[at];
        through_ac += through_ac_[at];
        through_c += s_.bc_records[own] * s_.bc_records[at] * at_middle(s_.c_inverse[k]);
      }
      const Two ends = (j < j_ ? 2.0 : 1.0) * at_ends(s_.b_inverse[j_] * s_.b_inverse[j]);
      b_b.add(through_a, through_ac, ends);
      b_b_with_c.add(through_ac, through_c, ends);
      a_with_c += through_a * through_c * ends;
    }
    parts.add(b, bc, a, ac, b_bc);
    parts.add(b, b, a, ac, b_b);
    parts.add(b, b, ac, c, b_b_with_c.xy);
    parts.add(b, b, c, c, b_b_with_c.yy);
    parts.add(b, b, a, c, a_with_c);
  }

  void finish_at_c(Parts& parts) const {
    const size_t K = s_.K;
    Pairs bc_c;
    Two b_c = {};
    for (size_t l = 0; l < K; ++l) {
      Two through_a = {};
      for (size_t place = j_ * K; place < places_; ++place) {
        const size_t at = place * K + l;
        bc_c.add(to_c_.through_a[at], to_c_.through_ab[at], at_ends(s_.bc_inverse[place] * s_.c_inverse[l]));
        through_a += to_c_.through_a[at];
      }
      b_c += through_a * through_a * at_ends(s_.b_inverse[j_] * s_.c_inverse[l]);
    }
    parts.add(bc, c, a, ab, bc_c);
    parts.add(b, c, a, a, b_c);
  }

  const Slabs& s_;
  const size_t j_, places_;
  PathsToC& to_c_;
  Buffer<double> t_;  // [j'k'][weight]
  Twos from_b_;       // [j'k']: the paths from j to j'k' through a
  Twos to_b_;         // [j'k]: those from jk to j'
  Twos through_ac_;   // [j'k]: the paths from jk to j'k through ac
  Two any_ = {}, same_place_ = {};
  Pairs same_b_, same_c_;
};

// The cycles with both ends at c.
void between_c(const Slabs& s, const Twos& bc_through_b, const PathsToC& to_c, Parts& parts) {
  Pairs pairs;
  Two a_with_b = {}, ab_with_b = {};
  for (size_t k = 0; k < s.K; ++k) {
    for (size_t l = 0; l < s.K; ++l) {
      Two through_a = {}, through_ab = {}, through_b = {};
      for (size_t j = 0, place = k; j < s.J; ++j, place += s.K) {
        through_a += to_c.through_a[place * s.K + l];
        through_ab += to_c.through_ab[place * s.K + l];
        through_b += s.bc_records[place] * bc_through_b[j * s.K + l];
      }
      const Two ends = at_ends(s.c_inverse[k] * s.c_inverse[l]);
      pairs.add(through_a, through_ab, ends);
      a_with_b += through_a * through_b * ends;
      ab_with_b += through_ab * through_b * ends;
    }
  }
  parts.add(c, c, a, ab, pairs);
  parts.add(c, c, a, b, a_with_b);
  parts.add(c, c, ab, b, ab_with_b);
}

// The total of the parts that belong to a cycle, whichever corner they start from and way they turn.
CycleTraces collect(const std::vector<Parts>& all, const ThreeWay& model, const Cycle& cycle) {
  Cycle corners;
  for (size_t k = 0; k < 4; ++k) corners[k] = corner_of(model, cycle[k]);
  std::vector<CycleTraces> found;
  for (const Parts& parts : all) {
    for (const Part& part : parts) {
      for (size_t first = 0; first < 4; ++first) {
        const Cycle& p = part.corners;
        if (p[first] != corners[0] || p[first ^ 2] != corners[2]) continue;
        if (std::minmax(p[first ^ 1], p[first ^ 3]) != std::minmax(corners[1], corners[3])) continue;
        found.push_back({part.traces[first % 2], part.traces[1 - first % 2]});
        break;
      }
    }
  }
  return total_of(found);
}

}  // namespace
}  // namespace three_factors

std::optional<ThreeWay> three_way_model(CrossTables& tables, const std::vector<Cycle>& cycles) {
  u64 corners = 0;
  std::vector<const Partition*> all, coarsest;
  for (const Cycle& cycle : cycles)
    for (const int id : cycle) corners |= u64{1} << id;
  for (int id = 0; id < 64; ++id)
    if (corners >> id & 1) all.push_back(&tables.partition(id));
  for (const Partition* p : all) {
    if (std::none_of(all.begin(), all.end(), [&](const Partition* q) { return q != p && p->refines(*q); }))
      coarsest.push_back(p);
  }
  if (coarsest.size() != 3) return {};
  const Partition *x = coarsest[0], *y = coarsest[1], *z = coarsest[2];
  if (x->levels < y->levels) std::swap(x, y);
  if (y->levels < z->levels) std::swap(y, z);
  if (x->levels < y->levels) std::swap(x, y);
  return ThreeWay{x, y, z, &tables.join(*x, *y), &tables.join(*x, *z), &tables.join(*y, *z)};
}

double three_way_steps(CrossTables& tables, const ThreeWay& model) {
  using namespace three_factors;
  const size_t I = model[a]->levels, K = model[c]->levels, places = model[b]->levels * K;
  const Partition& all = tables.join(*model[ab], *model[c]);
  if (places > kMost || places * K > kMostEntries || I * K > 32 * all.levels || tables.largest(all) > kMost)
    return std::numeric_limits<double>::infinity();
  const u32* filled = tables.degrees(*model[a], *model[bc]);
  const double width = static_cast<double>(K), side = static_cast<double>(places);
  double steps = 2000 + side * (side / 2 + 100) + static_cast<double>(model[ac]->levels) * width;
  for (size_t i = 0; i < I; ++i) steps += filled[i] * (20 + width / 2 + filled[i] / 4.0);
  return steps;
}

std::vector<CycleTraces> three_way(CrossTables& tables, const ThreeWay& model,
                                   const std::vector<Cycle>& cycles) {
  using namespace three_factors;
  const Context& context = tables.context();
  const Slabs s(tables, model);
  Twos bc_through_b(s.J * s.K);
  for (size_t place = 0; place < s.J * s.K; ++place)
    bc_through_b[place] = s.bc_records[place] * at_middle(s.b_inverse[s.row_of[place]]);
  PathsToC to_c{Twos(s.J * s.K * s.K), Twos(s.J * s.K * s.K)};

  const std::vector<u32> cuts = s.cut(kWalkCells);
  std::vector<Parts> parts(s.J + cuts.size());
  std::atomic<bool> stopped{false};
  // A band is the longest task, so it polls as it goes, and tells the other threads when to stop.
  const auto carry_on = [&](int worker) {
    try {
      if (worker == 0 && context.poll) context.poll();
    } catch (const std::exception&) {
      stopped = true;
      throw;
    }
    return !stopped;
  };
  parallel_for(context, parts.size() - 1, [&](size_t task, int worker) {
    if (task >= s.J)
      return with_avx2(context.isa, [&](auto) {
        within_slabs(s, bc_through_b, cuts[task - s.J], cuts[task - s.J + 1], parts[task]);
      });
    Band band(s, s.J - 1 - task, to_c);
    for (size_t k = 0; k < s.K && carry_on(worker); ++k) {
      with_avx2(context.isa, [&](auto) { band.follow(k); });
      band.close(k);
    }
    band.finish(parts[task]);
  });
  between_c(s, bc_through_b, to_c, parts.back());

  std::vector<CycleTraces> result;
  for (const Cycle& cycle : cycles) result.push_back(collect(parts, model, cycle));
  return result;
}

}  // namespace vc::detail
