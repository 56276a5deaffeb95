// The cycle x, y, x, y by blocked symmetric products. With N the table whose rows are the side with fewer
// levels, one sweep forms tiles of both N N' and N D^-1 N', squares them and discards them.
#include <limits>

#include "core/support/vector.hpp"
#include "core/traces/traces.hpp"

namespace vc::detail {
namespace {

constexpr size_t kPanel = 48;   // rows stored side by side
constexpr size_t kDepth = 128;  // columns a pass, so that a slice stays in the first-level cache
constexpr size_t kAcross = 6;

struct Tiles {
  double plain[kPanel * kPanel], weighted[kPanel * kPanel];
};

// Adds `depth` columns to a tile of Down vectors by kAcross rows, held in registers for both products.
template <class L, size_t Down>
VC_INLINE void multiply(const double* a, const double* b, const double* inverse, size_t depth, double* plain,
                        double* weighted) {
  using V = typename L::type;
  V p[kAcross][Down] = {}, w[kAcross][Down] = {};
  for (size_t k = 0; k < depth; ++k, a += kPanel, b += kPanel) {
#pragma GCC unroll 2
    for (size_t i = 0; i < Down; ++i) {
      const V count = L::at(a + i * L::width), scaled = count * inverse[k];
#pragma GCC unroll 6
      for (size_t j = 0; j < kAcross; ++j) {
        p[j][i] += count * b[j];
        w[j][i] += scaled * b[j];
      }
    }
  }
#pragma GCC unroll 6
  for (size_t j = 0; j < kAcross; ++j) {
#pragma GCC unroll 2
    for (size_t i = 0; i < Down; ++i) {
      L::at(plain + j * kPanel + i * L::width) += p[j][i];
      L::at(weighted + j * kPanel + i * L::width) += w[j][i];
    }
  }
}

template <class L>
VC_INLINE void multiply_panels(const double* a, const double* b, const double* inverse, size_t columns,
                               Tiles& tiles) {
  constexpr size_t kDown = L::width == 8 ? 2 : 1;  // AVX-512 has twice the registers
  for (size_t k = 0; k < columns; k += kDepth)
    for (size_t i = 0; i < kPanel; i += kDown * L::width)
      for (size_t j = 0; j < kPanel; j += kAcross)
        multiply<L, kDown>(a + k * kPanel + i, b + k * kPanel + j, inverse + k, std::min(kDepth, columns - k),
                           tiles.plain + j * kPanel + i, tiles.weighted + j * kPanel + i);
}

Buffer<double> inverses(const Partition& p, size_t padded) {
  Buffer<double> result(padded, 0.0);
  for (size_t l = 0; l < p.levels; ++l) result[l] = 1 / p.size[l];
  return result;
}

}  // namespace

double dense_steps(CrossTables& tables, const Partition& x, const Partition& y) {
  const double rows = static_cast<double>(ceil_div(std::min(x.levels, y.levels), kPanel) * kPanel);
  const double entries = rows * static_cast<double>(std::max(x.levels, y.levels));
  if (entries > 32.0 * static_cast<double>(tables.join(x, y).levels))
    return std::numeric_limits<double>::infinity();
  const Isa isa = tables.context().isa;
  const double products_a_step = isa == Isa::avx512 ? 36 : isa == Isa::avx2 ? 20 : 6;
  return entries * (2 + (rows + kPanel) / products_a_step);
}

CycleTraces dense_cycle(CrossTables& tables, const Partition& x, const Partition& y) {
  const Context& context = tables.context();
  const bool x_is_rows = x.levels <= y.levels;
  const Partition &rows = x_is_rows ? x : y, &columns = x_is_rows ? y : x, &both = tables.join(x, y);
  const size_t panels = ceil_div(rows.levels, kPanel), stride = kPanel * columns.levels;

  Buffer<double> counts(panels * stride);  // [panel][column][row within the panel]
  parallel_ranges(context, counts.size(), 1 << 18, [&](size_t begin, size_t end, size_t) {
    std::fill(counts.data() + begin, counts.data() + end, 0.0);
  });
  parallel_ranges(context, both.levels, 1 << 17, [&](size_t begin, size_t end, size_t) {
    for (size_t l = begin; l < end; ++l) {
      const size_t i = rows.above(both, l), j = columns.above(both, l);
      counts[i / kPanel * stride + j * kPanel + i % kPanel] = both.size[l];
    }
  });
  const Buffer<double> row_inverse = inverses(rows, panels * kPanel);
  const Buffer<double> column_inverse = inverses(columns, columns.levels);

  std::vector<std::pair<size_t, size_t>> tasks;
  for (size_t a = 0; a < panels; ++a)
    for (size_t b = 0; b <= a; ++b) tasks.emplace_back(a, b);
  std::vector<CycleTraces> parts(tasks.size());
  parallel_for(context, tasks.size(), [&](size_t task, int) {
    const size_t a = tasks[task].first, b = tasks[task].second;
    Buffer<Tiles> tiles(1, Tiles{});
    vectorised(context.isa, [&](auto lanes) {
      multiply_panels<decltype(lanes)>(&counts[a * stride], &counts[b * stride], column_inverse.data(),
                                       columns.levels, tiles[0]);
    });
    for (size_t j = 0; j < kPanel; ++j) {
      double on_rows = 0, on_columns = 0;
      for (size_t i = 0; i < kPanel; ++i) {
        const double plain = tiles[0].plain[j * kPanel + i], weighted = tiles[0].weighted[j * kPanel + i];
        on_rows += plain * plain * row_inverse[a * kPanel + i];
        on_columns += weighted * weighted;
      }
      parts[task][0] += (a == b ? 1 : 2) * on_rows * row_inverse[b * kPanel + j];
      parts[task][1] += (a == b ? 1 : 2) * on_columns;
    }
  });
  const CycleTraces totals = total_of(parts);
  return {totals[!x_is_rows], totals[x_is_rows]};
}

}  // namespace vc::detail
