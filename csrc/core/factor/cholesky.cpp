#include "core/factor/cholesky.hpp"

#include <cmath>
#include <numeric>

#include "core/factor/cost.hpp"
#include "core/support/vector.hpp"

namespace vc::detail {
namespace {

std::vector<u32> first_unknowns(const Graph& graph, const std::vector<u32>& order) {
  std::vector<u32> first(order.size() + 1, 0);
  for (size_t j = 0; j < order.size(); ++j) first[j + 1] = first[j] + graph.widths[order[j]];
  return first;
}

// out = the sum over c < count of weights[c * apart] x the `length` entries at columns + c * stride.
template <class V>
VC_INLINE void combine_columns(V, const double* columns, size_t stride, size_t count, const double* weights,
                               size_t apart, size_t length, double* out) {
  constexpr size_t kWidth = V::width, kSums = 4;
  size_t i = 0;
  for (; i + kSums * kWidth <= length; i += kSums * kWidth) {
    typename V::type sums[kSums] = {};
    for (size_t c = 0; c < count; ++c) {
      for (size_t s = 0; s < kSums; ++s)
        sums[s] += weights[c * apart] * V::at(columns + c * stride + i + s * kWidth);
    }
    for (size_t s = 0; s < kSums; ++s) V::at(out + i + s * kWidth) = sums[s];
  }
  for (; i + kWidth <= length; i += kWidth) {
    typename V::type sum = {};
    for (size_t c = 0; c < count; ++c) sum += weights[c * apart] * V::at(columns + c * stride + i);
    V::at(out + i) = sum;
  }
  for (; i < length; ++i) {
    double sum = 0;
    for (size_t c = 0; c < count; ++c) sum += weights[c * apart] * columns[c * stride + i];
    out[i] = sum;
  }
}

// The inverse is applied to a panel so many of its columns at a time. Lengths are padded to a multiple of
// this.
constexpr size_t kTogether = 4;

// Z holds kTogether columns of a lower triangle, from their diagonal down and `length` apart. They act as its
// rows too: out += Z l[0, kTogether), and out[0, kTogether) += Z'l. So the diagonal is given halved.
template <class V>
VC_INLINE void apply_symmetric(V, const double* z, const double* l, size_t length, double* out) {
  typename V::type sums[kTogether] = {};
  double own[kTogether];
  std::copy_n(l, kTogether, own);
  for (size_t b = 0; b < length; b += V::width) {
    typename V::type total = V::at(out + b);
    const typename V::type entries = V::at(l + b);
    for (size_t k = 0; k < kTogether; ++k) {
      const typename V::type column = V::at(z + k * length + b);
      sums[k] += column * entries, total += column * own[k];
    }
    V::at(out + b) = total;
  }
  for (size_t k = 0; k < kTogether; ++k) out[k] += V::total(sums[k]);
}

template <size_t kLanes>
struct Entry {
  typename Register<kLanes>::type value;
};
template <>
struct Entry<1> {
  double value;
};

// Calls body(x), with x pointing to such an entry for each unknown.
template <class Body>
void with_entries(Isa isa, Cholesky::Sides sides, Body&& body) {
  with_avx2(isa, [&](auto) VC_INLINE_LAMBDA {
    if (sides.lanes == 1) return body(reinterpret_cast<Entry<1>*>(sides.x));
    body(reinterpret_cast<Entry<4>*>(sides.x));
  });
}

}  // namespace

Cholesky::Cholesky(const Context& context, const Graph& graph, const Elimination& elimination,
                   const Lapack& lapack, const double* root, size_t tail_unknowns)
    : isa_(context.isa),
      first_(first_unknowns(graph, elimination.order)),
      place_(graph.nodes()),
      size_(first_.back()),
      sparse_(first_[elimination.sparse]),
      panel_of_(sparse_),
      pivots_(size_),
      dense_(lapack, size_ - sparse_, root, tail_unknowns) {
  for (size_t j = 0; j < place_.size(); ++j) place_[elimination.order[j]] = first_[j];
  size_t rows = 0, values = 0, first = 0;
  panels_.reserve(elimination.supernodes.size());
  for (const Elimination::Supernode& each : elimination.supernodes) {
    const size_t width = first_[each.end] - first, height = width + each.below;
    require(values + width * height < ~u32{0},
            "The factor of the equations has more than 2^32 sparse entries, which is too many for the exact "
            "path. Use fewer traits or levels, or the sampled path.");
    std::fill_n(panel_of_.data() + first, width, u32(panels_.size()));
    panels_.push_back({u32(first), u32(width), u32(height), u32(rows), u32(values)});
    first += width, rows += height, values += width * height;
  }
  rows_ = Buffer<u32>(rows);
  values_ = Buffer<double>(values);
  stretches_ = Buffer<Stretch>(rows - sparse_);
  find_pattern(context, graph, elimination);
  schedule();
}

// Row i of the factor holds the paths up the elimination tree from each earlier neighbour of i.
void Cholesky::find_pattern(const Context& context, const Graph& graph, const Elimination& elimination) {
  struct Walked {
    u32 parent, seen_from, filled;
  };
  std::vector<Walked> walked;
  walked.reserve(panels_.size());
  for (const Panel& panel : panels_) {
    std::iota(rows_.data() + panel.rows, rows_.data() + panel.rows + panel.width, panel.first);
    walked.push_back({elimination.supernodes[walked.size()].parent, kNoNode, panel.width});
  }
  std::vector<u32> panel_of_node(graph.nodes(), kNoNode), earlier;
  for (u32 k = 0, i = 0; k < panels_.size(); ++k) {
    for (; i < elimination.supernodes[k].end; ++i) panel_of_node[elimination.order[i]] = k;
  }
  row_starts_ = Buffer<u32>(size_ + 1);
  u32 listed = row_starts_[0] = 0;
  for (u32 i = 0; i < graph.nodes(); ++i) {
    const u32 node = elimination.order[i], own = panel_of_node[node];
    earlier.clear();
    for (size_t at = graph.starts[node]; at < graph.starts[node + 1]; ++at) {
      for (u32 k = panel_of_node[graph.neighbours[at]]; k < own && walked[k].seen_from != i;
           k = walked[k].parent) {
        walked[k].seen_from = i;
        earlier.push_back(k);
      }
    }
    for (u32 row = first_[i]; row < first_[i + 1]; ++row) {
      for (const u32 k : earlier) {
        const Panel& panel = panels_[k];
        const u32 at = walked[k].filled++;
        rows_[panel.rows + at] = row;
        if (panel.width == 0 || (row >= sparse_ && panel.width > 1)) continue;
        stretches_[listed++] = {panel.rows + at, panel.values + at, panel.height - at,
                                panel.width > 1 ? k : kNoNode};
      }
      row_starts_[row + 1] = listed;
    }
    if (i % 1024 == 0 && context.poll) context.poll();
  }
}

void Cholesky::schedule() {
  std::vector<i32> height(panels_.size(), 0);
  for (size_t k = 0; k < panels_.size(); ++k) {
    const Panel& panel = panels_[k];
    if (size_t(height[k]) == work_of_height_.size()) work_of_height_.push_back(0);
    work_of_height_[height[k]] += 8 + sparse_work(panel.width, panel.height - panel.width) / 8;
    if (panel.height > panel.width && rows_[panel.rows + panel.width] < sparse_) {
      i32& above = height[panel_of_[rows_[panel.rows + panel.width]]];
      above = std::max(above, height[k] + 1);
    }
  }
  by_height_ = Groups(height.data(), panels_.size(), 1, work_of_height_.size());
}

// Calls body(panel, worker) for every panel, each after its descendants or, downwards, before them.
template <class Body>
void Cholesky::each_panel(const Context& context, bool downwards, Body&& body) const {
  const size_t heights = work_of_height_.size();
  for (size_t step = 0; step < heights; ++step) {
    const size_t height = downwards ? heights - 1 - step : step;
    const u32* panels = by_height_.items.data() + by_height_.starts[height];
    const size_t count = by_height_.starts[height + 1] - by_height_.starts[height],
                 each = ceil_div(count, 64);
    parallel_for(context.sized_for(size_t(work_of_height_[height] / 4)), ceil_div(count, each),
                 [&](size_t chunk, int worker) {
                   for (size_t at = chunk * each; at < std::min(count, (chunk + 1) * each); ++at) {
                     if (panels_[panels[at]].width) body(panels_[panels[at]], worker);
                   }
                 });
  }
}

// column[i - j] -= sum_k L_ik L_jk, over the columns k of the panels that row j lists.
void Cholesky::subtract_earlier(size_t j, double* column, Workspace& work) const {
  with_avx2(isa_, [&](auto lanes) VC_INLINE_LAMBDA {
    for (size_t k = row_starts_[j], last = row_starts_[j + 1]; k < last; ++k) {
      if (k + 8 < last) {
        __builtin_prefetch(&values_[stretches_[k + 8].values]);
        __builtin_prefetch(&rows_[stretches_[k + 8].rows]);
      }
      const Stretch stretch = stretches_[k];
      const u32* rows = &rows_[stretch.rows];
      const double* values = &values_[stretch.values];
      double factor = values[0];
      if (stretch.panel != kNoNode) {
        const Panel& panel = panels_[stretch.panel];
        double* sums = work.sums.at_least(stretch.length);
        combine_columns(lanes, values, panel.height, panel.width, values, panel.height, stretch.length, sums);
        values = sums, factor = 1;
      }
      for (size_t at = 0; at < stretch.length; ++at) column[rows[at] - j] -= factor * values[at];
    }
  });
}

void Cholesky::factorise_panel(const Panel& panel, const Fill& fill, double tolerance, Workspace& work) {
  if (work.column.empty()) work.column = Buffer<double>(size_, 0.0);
  const u32* rows = &rows_[panel.rows];
  for (size_t c = 0; c < panel.width; ++c) {
    const size_t j = panel.first + c, length = panel.height - c;
    fill(j, &work.column[j]);
    subtract_earlier(j, &work.column[j], work);
    double* own = &values_[panel.column(c) + c];
    const double* before = &values_[panel.values + c];
    if (c == 0) {
      std::fill_n(own, length, 0.0);
    } else {
      with_avx2(isa_, [&](auto lanes) VC_INLINE_LAMBDA {
        combine_columns(lanes, before, panel.height, c, before, panel.height, length, own);
      });
    }
    const double pivot = work.column[j] - own[0];
    pivots_[j] = pivot > tolerance ? std::sqrt(pivot) : 0;
    const double factor = scale(j);
    for (size_t at = 0; at < length; ++at)
      own[at] = factor * (std::exchange(work.column[rows[c + at]], 0.0) - own[at]);
  }
}

// The corner takes a wide panel's products while that is in the cache. Each thread has its own columns of the
// corner, so the sums are in the same order on any number of them.
void Cholesky::subtract_wide_panels(const Context& caller, std::vector<Workspace>& work) {
  const Context context = caller.sized_for(values_.size());
  const size_t shares = context.threads;
  parallel_for(context, shares, [&](size_t share, int worker) {
    size_t since_poll = 0;
    for (const Panel& panel : panels_) {
      if (panel.width <= 1) continue;
      const u32* rows = &rows_[panel.rows];
      double* sums = work[worker].sums.at_least(panel.height);
      with_avx2(isa_, [&](auto lanes) VC_INLINE_LAMBDA {
        for (size_t a = panel.height; rows[--a] >= sparse_;) {
          if (rows[a] % shares != share) continue;
          const double* values = &values_[panel.values + a];
          double* column = dense_.column(rows[a] - sparse_);
          const size_t length = panel.height - a, offset = sparse_;
          combine_columns(lanes, values, panel.height, panel.width, values, panel.height, length, sums);
          for (size_t b = 0; b < length; ++b) column[rows[a + b] - offset] -= sums[b];
        }
      });
      if ((since_poll += panel.height) > kCachedLevels && worker == 0 && context.poll)
        context.poll(), since_poll = 0;
    }
  });
}

double Cholesky::factorise(const Context& context, const Fill& fill, double tolerance) {
  std::vector<Workspace> work(context.threads);
  each_panel(context, false,
             [&](const Panel& panel, int worker) { factorise_panel(panel, fill, tolerance, work[worker]); });
  constexpr size_t kColumnsInChunk = 8;
  const size_t order = size_ - sparse_;
  parallel_for(context.sized_for(values_.size() + order * order), ceil_div(order, kColumnsInChunk),
               [&](size_t chunk, int worker) {
                 for (size_t j = chunk * kColumnsInChunk; j < std::min(order, (chunk + 1) * kColumnsInChunk);
                      ++j) {
                   double* column = dense_.column(j) + j;
                   std::fill_n(column, order - j, 0.0);
                   fill(sparse_ + j, column);
                   subtract_earlier(sparse_ + j, column, work[worker]);
                 }
               });
  if (order) subtract_wide_panels(context, work);
  dense_.factorise(context, tolerance, pivots_.data() + sparse_);
  // A logarithm is slow, so it is taken only when the product nears the end of a double's range.
  double product = 1, sum = 0;
  for (const double pivot : pivots_) {
    if (pivot > 0) product *= pivot;
    if (!(product > 1e-100 && product < 1e100)) sum += std::log(std::exchange(product, 1.0));
  }
  return 2 * (sum + std::log(product));
}

void Cholesky::solve(const Context& caller, const std::vector<Sides>& all) const {
  const Context context = caller.sized_for(all.size() * values_.size());
  parallel_for(context, all.size(), [&](size_t i, int) {
    with_entries(isa_, all[i], [&](auto* x) VC_INLINE_LAMBDA {
      for (const Panel& panel : panels_) {
        const u32* rows = &rows_[panel.rows];
        for (size_t c = 0, j = panel.first, height = panel.height; c < panel.width; ++c, ++j) {
          const double* column = &values_[panel.column(c)];
          const auto value = x[j].value *= scale(j);
          for (size_t at = c + 1; at < height; ++at) x[rows[at]].value -= column[at] * value;
        }
      }
    });
  });
  solve_corner(all);
  parallel_for(context, all.size(), [&](size_t i, int) {
    with_entries(isa_, all[i], [&](auto* x) VC_INLINE_LAMBDA {
      for (auto panel = panels_.rbegin(); panel != panels_.rend(); ++panel) {
        const u32* rows = &rows_[panel->rows];
        for (size_t c = panel->width; c--;) {
          const size_t j = panel->first + c;
          const double* column = &values_[panel->column(c)];
          // From the bottom, since the nearest rows are the last to be ready.
          auto value = x[j].value;
          for (size_t at = panel->height; --at > c;) value -= column[at] * x[rows[at]].value;
          x[j].value = value * scale(j);
        }
      }
    });
  });
}

// LAPACK takes each right side whole, and all of them at once.
void Cholesky::solve_corner(const std::vector<Sides>& all) const {
  const size_t order = size_ - sparse_;
  std::vector<double> columns;
  for (const Sides& sides : all) {
    for (size_t lane = 0; lane < sides.lanes; ++lane) {
      for (size_t j = sparse_; j < size_; ++j) columns.push_back(sides.x[j * sides.lanes + lane]);
    }
  }
  if (columns.empty()) return;
  dense_.solve(pivots_.data() + sparse_, columns.size() / order, columns.data());
  const double* solution = columns.data();
  for (const Sides& sides : all) {
    for (size_t lane = 0; lane < sides.lanes; ++lane) {
      for (size_t j = sparse_; j < size_; ++j) sides.x[j * sides.lanes + lane] = *solution++;
    }
  }
}

// The inverse's entries in these rows of the column rows[0], all of which lie on the pattern.
VC_INLINE void Cholesky::gather_inverse(const u32* rows, size_t count, double* out) const {
  if (const size_t offset = sparse_; rows[0] >= offset) {
    const double* z = dense_.column(rows[0] - offset);
    const double* coming = dense_.column(rows[std::min<size_t>(2, count - 1)] - offset);
    for (size_t b = 0; b < count; ++b) {
      __builtin_prefetch(coming + (rows[b] - offset));
      out[b] = z[rows[b] - offset];
    }
    return;
  }
  const Panel& panel = panels_[panel_of_[rows[0]]];
  const u32 *first = &rows_[panel.rows], *end = first + panel.height, *at = first + (rows[0] - panel.first);
  const double* z = &values_[panel.column(rows[0] - panel.first)];
  const bool few = 16 * count < size_t(end - at);
  for (size_t b = 0; b < count; ++b, ++at) {
    if (few && *at != rows[b]) at = std::lower_bound(at, end, rows[b]);
    while (*at != rows[b]) ++at;
    out[b] = z[at - first];
  }
}

// Writes Z_II L_IJ to the rows I of `out`, which has the shape of the panel. I is its rows below its own.
template <class V>
VC_INLINE void Cholesky::multiply_by_inverse(V lanes, const Panel& panel, double* out,
                                             Workspace& work) const {
  const size_t n = panel.width, below = panel.height - n, padded = ceil_div(below, kTogether) * kTogether;
  const u32* rows = &rows_[panel.rows] + n;
  if (below < kTogether) {  // as in nested terms, where the padding would be most of the work
    for (size_t c = 0; c < n; ++c) {
      const double* l = values_.data() + panel.column(c) + n;
      for (size_t a = 0; a < below; ++a) {
        double sum = 0;
        for (size_t b = 0; b < below; ++b) sum += inverse(rows[a], rows[b]) * l[b];
        out[c * panel.height + n + a] = sum;
      }
    }
    return;
  }
  double *l = work.padded.at_least((2 * n + kTogether) * padded), *sums = l + n * padded,
         *z = sums + n * padded;
  std::fill_n(l, 2 * n * padded, 0.0);
  for (size_t c = 0; c < n; ++c) std::copy_n(values_.data() + panel.column(c) + n, below, l + c * padded);
  for (size_t a = 0; a < below; a += kTogether) {
    const size_t length = padded - a;
    for (size_t k = 0; k < kTogether; ++k) {
      double* column = z + k * length;
      std::fill_n(column, kTogether, 0.0), std::fill_n(column + length - kTogether, kTogether, 0.0);
      if (a + k < below) gather_inverse(rows + a + k, below - a - k, column + k), column[k] /= 2;
    }
    for (size_t at = a; at < n * padded; at += padded) apply_symmetric(lanes, z, l + at, length, sums + at);
  }
  for (size_t c = 0; c < n; ++c) std::copy_n(sums + c * padded, below, out + c * panel.height + n);
}

// Takahashi, Fagan and Chen (1973). With J the panel's columns, I its other rows and T = Z_II L_IJ:
//
//   Z_IJ = -T L_JJ^-1,    Z_JJ = L_JJ'^-1 (I + L_IJ' T) L_JJ^-1
void Cholesky::invert_panel(const Panel& panel, Workspace& work) {
  const size_t n = panel.width, height = panel.height;
  double *l = &values_[panel.values], *z = work.more.at_least(height);
  // By columns, as the panel is: I + L_IJ' T above, and -T below.
  double* t = work.sums.at_least(n * height);
  with_avx2(isa_, [&](auto lanes) VC_INLINE_LAMBDA {
    multiply_by_inverse(lanes, panel, t, work);
    for (size_t c = 0; c < n; ++c) {
      double* column = t + c * height;
      for (size_t d = 0; d <= c; ++d) {
        typename decltype(lanes)::type sums = {};
        double sum = c == d;
        size_t at = n;
        for (; at + lanes.width <= height; at += lanes.width)
          sums += lanes.at(l + d * height + at) * lanes.at(column + at);
        for (; at < height; ++at) sum += l[d * height + at] * column[at];
        column[d] = t[d * height + c] = sum + lanes.total(sums);
      }
      for (size_t at = n; at < height; ++at) column[at] = -column[at];
    }
    for (size_t c = n; c--;) {
      const double factor = scale(panel.first + c);
      combine_columns(lanes, t + (c + 1) * height, height, n - 1 - c, l + c * height + c + 1, 1, height, z);
      for (size_t at = 0; at < height; ++at) t[c * height + at] = factor * (t[c * height + at] - z[at]);
    }
    for (size_t c = 0; c < n; ++c) {
      double* column = t + c * height;
      for (size_t d = n; d-- > c;) {
        for (size_t e = d + 1; e < n; ++e) column[d] -= l[d * height + e] * column[e];
        column[d] *= scale(panel.first + d);
      }
    }
  });
  std::copy_n(t, n * height, l);
}

void Cholesky::invert(const Context& context) {
  dense_.invert(context, pivots_.data() + sparse_);
  std::vector<Workspace> work(context.threads);
  each_panel(context, true, [&](const Panel& panel, int worker) { invert_panel(panel, work[worker]); });
}

}  // namespace vc::detail
