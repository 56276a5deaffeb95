// N_xm N_my on the pairs (i, j) that meet. Each pair spreads out the longer of its two rows and reads it
// through the shorter, so the cost is the sum of the shorter lengths.
#include "core/traces/traces.hpp"

namespace vc::detail {

double triangle_steps(CrossTables& tables, const Partition& x, const Partition& m, const Partition& y) {
  const u32 *from_x = tables.degrees(x, m), *from_y = tables.degrees(y, m);
  return tables.sampled(x, y, [&](size_t i, size_t j) { return std::min(from_x[i], from_y[j]); });
}

Buffer<double> triangles(CrossTables& tables, const Partition& x, const Partition& m, const Partition& y) {
  const Partition& both = tables.join(x, y);
  const Table* side[2] = {&tables.table(x, m), &tables.table(y, m)};
  const u32 *x_rank = tables.ranking(x).rank.data(), *y_rank = tables.ranking(y).rank.data();

  struct Pair {
    u32 level, longer, shorter;
    bool y_is_longer;
  };
  const auto pair_of = [&](size_t l) {
    const u32 level = static_cast<u32>(l), i = x_rank[x.above(both, l)], j = y_rank[y.above(both, l)];
    return side[1]->degree(j) > side[0]->degree(i) ? Pair{level, j, i, true} : Pair{level, i, j, false};
  };
  const auto owner = [&](const Pair& pair) { return pair.longer + (pair.y_is_longer ? x.levels : 0); };
  // The pairs are sorted by the longer row, their owner: counted and then placed, a half at a time.
  Buffer<u32> next[2];
  const auto each_half = [&](auto&& visit) {
    parallel_for(tables.context(), 2, [&](size_t half, int) {
      for (size_t l = both.levels * half / 2; l < both.levels * (half + 1) / 2; ++l) {
        const Pair pair = pair_of(l);
        visit(pair, next[half][owner(pair)]++);
      }
    });
  };
  for (Buffer<u32>& half : next) half = Buffer<u32>(x.levels + y.levels, 0);
  each_half([](const Pair&, u32) {});
  u32 total = 0;
  for (size_t row = 0; row < x.levels + y.levels; ++row)
    for (Buffer<u32>& half : next) total += std::exchange(half[row], total);
  Buffer<Pair> pairs(both.levels);
  each_half([&](const Pair& pair, u32 at) { pairs[at] = pair; });

  constexpr size_t kStep = 8192;
  Buffer<double> result(both.levels);
  std::vector<Buffer<double>> scratch(tables.context().threads);
  parallel_for(tables.context(), ceil_div(both.levels, kStep), [&](size_t chunk, int worker) {
    if (scratch[worker].empty()) scratch[worker] = Buffer<double>(m.levels, 0.0);
    double* spread = scratch[worker].data();
    const size_t end = std::min(both.levels, (chunk + 1) * kStep);
    for (size_t k = chunk * kStep; k < end;) {
      const Pair head = pairs[k];
      const Table &longer = *side[head.y_is_longer], &shorter = *side[!head.y_is_longer];
      for (const Edge* e = longer.begin(head.longer); e != longer.end(head.longer); ++e)
        spread[e->level] += e->count();
      for (; k < end && owner(pairs[k]) == owner(head); ++k) {
        if (k + 8 < end) __builtin_prefetch(side[!pairs[k + 8].y_is_longer]->begin(pairs[k + 8].shorter));
        double sum = 0;
        for (const Edge* e = shorter.begin(pairs[k].shorter); e != shorter.end(pairs[k].shorter); ++e)
          sum += spread[e->level] * e->count();
        result[pairs[k].level] = sum;
      }
      for (const Edge* e = longer.begin(head.longer); e != longer.end(head.longer); ++e) spread[e->level] = 0;
    }
  });
  return result;
}

}  // namespace vc::detail
