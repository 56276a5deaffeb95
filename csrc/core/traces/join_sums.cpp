// The sums that take one pass over the levels of a join. All sums on one join share that pass.
#include <tuple>

#include "core/design/totals.hpp"
#include "core/support/vector.hpp"
#include "core/traces/traces.hpp"

namespace vc::detail {
namespace {

constexpr size_t kBlock = 256, kStep = 64 * kBlock;

// One multiplier in a sum, as a function of the join's level.
struct Factor {
  enum Kind {
    one,
    size,      // the records of the level of `p` that holds it
    inverse,   // one over those
    coarse,    // those times its own
    gathered,  // the total over its records of the size of their level of `p`
    triangle,  // N_xp N_py
  } kind;
  int p = 0, x = 0, y = 0;

  bool operator==(const Factor& o) const { return kind == o.kind && p == o.p && x == o.x && y == o.y; }
};

struct Pass {
  std::vector<Factor> factors;
  std::vector<size_t> sources;  // [factor]: the earlier factor that it is formed from, if any
  std::vector<std::array<size_t, 4>> products;
  std::vector<size_t> indices;

  size_t index(const Factor& factor) {
    const auto found = std::find(factors.begin(), factors.end(), factor);
    if (found != factors.end()) return found - factors.begin();
    const bool derived = factor.kind == Factor::inverse || factor.kind == Factor::coarse;
    const size_t source = derived ? index({Factor::size, factor.p}) : 0;
    sources.push_back(source);
    factors.push_back(factor);
    return factors.size() - 1;
  }
};

Factor middle_factor(CrossTables& tables, const Partition& x, const Partition* middle, const Partition& y) {
  if (!middle) return {Factor::size, tables.join(x, y).id};
  if (!middle->refines(x) && !middle->refines(y)) {
    // Where the middle and y fix the level of x, N_my counts only records of that level. So each of the
    // pair's records brings its count in N_xm, as on the diagonal of N_xm N_mx.
    const auto fixed = [&](const Partition& end, const Partition& other) {
      return (end.factors & ~(other.factors | middle->factors)) == 0;
    };
    if (!fixed(x, y) && !fixed(y, x))
      return {Factor::triangle, middle->id, std::min(x.id, y.id), std::max(x.id, y.id)};
    middle = &tables.join(fixed(x, y) ? x : y, *middle);
  }
  return {tables.join(x, y).refines(*middle) ? Factor::coarse : Factor::gathered, middle->id};
}

// The sizes of the levels of p that hold levels [begin, begin + n) of a finer partition.
VC_INLINE void sizes_above(const Partition& fine, const Partition& p, size_t begin, size_t n,
                           double* __restrict out) {
  if (&p == &fine) {
    std::copy_n(p.size + begin, n, out);
  } else if (p.levels == 1) {
    std::fill_n(out, n, p.size[0]);
  } else if (fine.first) {
    for (size_t i = 0; i < n; ++i) out[i] = p.size[p.level_of[fine.first[begin + i]]];
  } else {
    const u32* level = p.level_of + begin;
    const size_t ahead = !p.runs && p.levels > kCachedLevels && begin + n + kAhead <= fine.levels ? n : 0;
    const auto read = [&](const auto* size) {
      for (size_t i = 0; i < ahead; ++i) {
        __builtin_prefetch(&size[level[i + kAhead]]);
        out[i] = size[level[i]];
      }
      for (size_t i = ahead; i < n; ++i) out[i] = size[level[i]];
    };
    p.short_size.empty() ? read(p.size) : read(p.short_size.data());
  }
}

// [level of the join][k]: the total over its records of the size of their level of partitions[k]. `fine`
// refines them all. They share one pass, and a level's totals share a cache line.
Buffer<double> gather(const Context& context, const Partition& join, const Partition& fine,
                      const std::vector<const Partition*>& partitions) {
  const size_t width = partitions.size();
  return level_totals(context, join, fine, width, [&](size_t begin, size_t n, double* out) {
    for (size_t k = 0; k < width; ++k) sizes_above(fine, *partitions[k], begin, n, out + k * kTotalsBlock);
  });
}

// Where a factor's values are kept, if they are not formed block by block.
struct Stored {
  const double* values = nullptr;
  size_t stride = 1;
};

// Adds factor f to a block that holds the factors before it.
VC_INLINE void fill_block(const CrossTables& tables, const Partition& join, const Pass& pass, size_t f,
                          Stored stored, size_t begin, size_t n, double* block) {
  const Factor& factor = pass.factors[f];
  double* __restrict out = block + f * kBlock;
  const double* __restrict above = block + pass.sources[f] * kBlock;
  if (factor.kind == Factor::one) {
    std::fill_n(out, n, 1.0);
  } else if (factor.kind == Factor::size) {
    sizes_above(join, tables.partition(factor.p), begin, n, out);
  } else if (factor.kind == Factor::inverse) {
    for (size_t i = 0; i < n; ++i) out[i] = 1 / above[i];
  } else if (factor.kind == Factor::coarse) {
    for (size_t i = 0; i < n; ++i) out[i] = above[i] * join.size[begin + i];
  } else {
    for (size_t i = 0; i < n; ++i) out[i] = stored.values[(begin + i) * stored.stride];
  }
  std::fill(out + n, out + ceil_div(n, 16) * 16, 0.0);
}

template <class L>
VC_INLINE double dot(const double* block, const std::array<size_t, 4>& product, size_t n) {
  const double *a = block + product[0] * kBlock, *b = block + product[1] * kBlock;
  const double *c = block + product[2] * kBlock, *d = block + product[3] * kBlock;
  typename L::type sums[2] = {};
  for (size_t i = 0; i < n; i += 2 * L::width) {
    for (size_t k = 0, j = i; k < 2; ++k, j += L::width)
      sums[k] += (L::at(a + j) * L::at(b + j)) * (L::at(c + j) * L::at(d + j));
  }
  return L::total(sums[0] + sums[1]);
}

void run(CrossTables& tables, const Partition& join, const Pass& pass, double* values) {
  const Context& context = tables.context();
  const size_t factors = pass.factors.size(), products = pass.products.size();
  std::vector<Buffer<double>> storage;
  std::vector<Stored> stored(factors);
  std::map<int, std::vector<size_t>> to_gather;  // by the partition that the pass runs over
  for (size_t f = 0; f < factors; ++f) {
    const Factor& factor = pass.factors[f];
    const Partition& p = tables.partition(factor.p);
    if (factor.kind == Factor::gathered) to_gather[p.refines(join) ? p.id : tables.cells().id].push_back(f);
    if (factor.kind != Factor::triangle) continue;
    storage.push_back(triangles(tables, tables.partition(factor.x), p, tables.partition(factor.y)));
    stored[f] = {storage.back().data()};
  }
  for (const auto& [fine, members] : to_gather) {
    std::vector<const Partition*> partitions;
    for (const size_t f : members) partitions.push_back(&tables.partition(pass.factors[f].p));
    storage.push_back(gather(context, join, tables.partition(fine), partitions));
    for (size_t k = 0; k < members.size(); ++k) stored[members[k]] = {&storage.back()[k], members.size()};
  }

  std::vector<std::vector<double>> parts(ceil_div(join.levels, kStep));
  parallel_ranges(context, join.levels, kStep, [&](size_t begin, size_t end, size_t chunk) {
    Buffer<double> block(factors * kBlock);
    std::vector<double> sums(products);
    vectorised(context.isa, [&](auto lanes) {
      for (size_t at = begin; at < end; at += kBlock) {
        const size_t n = std::min(kBlock, end - at);
        for (size_t f = 0; f < factors; ++f)
          fill_block(tables, join, pass, f, stored[f], at, n, block.data());
        for (size_t k = 0; k < products; ++k)
          sums[k] += dot<decltype(lanes)>(block.data(), pass.products[k], n);
      }
    });
    parts[chunk] = std::move(sums);
  });
  for (size_t k = 0; k < products; ++k) {
    Extended total = 0;
    for (const auto& part : parts) total += part[k];
    values[pass.indices[k]] = static_cast<double>(total);
  }
}

}  // namespace

void join_sums(CrossTables& tables, Budget& budget, const std::vector<JoinSum>& sums, double* values) {
  std::map<std::tuple<int, int, int>, bool> allowed;
  double steps = 0;
  const auto affordable = [&](const Factor& f) {
    if (f.kind != Factor::triangle) return true;
    const auto [entry, added] = allowed.try_emplace({f.x, f.p, f.y});
    if (added) {
      const double cost =
          triangle_steps(tables, tables.partition(f.x), tables.partition(f.p), tables.partition(f.y));
      if ((entry->second = budget.allows(cost))) steps += cost;
    }
    return entry->second;
  };

  std::map<int, Pass> passes;
  for (const JoinSum& sum : sums) {
    const Partition &x = tables.partition(sum.x.partition), &y = tables.partition(sum.y.partition);
    const Factor first = middle_factor(tables, x, sum.middles[0], y);
    const Factor second = middle_factor(tables, x, sum.middles[1], y);
    if (!affordable(first) || !affordable(second)) continue;
    Pass& pass = passes[tables.join(x, y).id];
    const auto end = [&](const BlockMatrix& matrix) {
      return pass.index(matrix.projector ? Factor{Factor::inverse, matrix.partition} : Factor{Factor::one});
    };
    pass.products.push_back({end(sum.x), pass.index(first), end(sum.y), pass.index(second)});
    pass.indices.push_back(sum.index);
  }
  if (steps > 0) budget.announce(steps);
  for (const auto& [join, pass] : passes) run(tables, tables.partition(join), pass, values);
}

}  // namespace vc::detail
