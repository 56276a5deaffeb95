#include "core/equations/equations.hpp"

#include <numeric>

#include "core/equations/small.hpp"
#include "core/support/vector.hpp"

namespace vc::detail {

Groups::Groups(const i32* keys, size_t count, size_t each, size_t bound) : starts(bound + 2, 0) {
  for (size_t at = 0; at < count * each; ++at) {
    require(keys[at] < 0 || size_t(keys[at]) < bound, "A level is out of range.");
    if (keys[at] >= 0) ++starts[keys[at] + 2];
  }
  std::partial_sum(starts.begin(), starts.end(), starts.begin());
  items = Buffer<u32>(starts[bound + 1]);
  for (size_t item = 0, at = 0; item < count; ++item) {
    for (size_t k = 0; k < each; ++k, ++at) {
      if (keys[at] >= 0) items[starts[keys[at] + 1]++] = u32(item);
    }
  }
}

namespace {

// The graph in which neighbours_of(node, add) calls add for each neighbour, perhaps more than once.
template <class NeighboursOf>
Graph collect_graph(const Context& context, const std::vector<u32>& chunks, NeighboursOf&& neighbours_of) {
  const size_t nodes = chunks.back();
  Graph graph;
  graph.starts.assign(nodes + 1, 0);
  std::vector<std::vector<u32>> found(chunks.size() - 1);
  std::vector<Buffer<u32>> last_seen(context.threads);
  parallel_for(context, found.size(), [&](size_t chunk, int worker) {
    if (last_seen[worker].empty()) last_seen[worker] = Buffer<u32>(nodes, ~u32{0});
    u32* seen_from = last_seen[worker].data();
    std::vector<u32> list;
    for (u32 node = chunks[chunk]; node < chunks[chunk + 1]; ++node) {
      const size_t before = list.size();
      seen_from[node] = node;
      neighbours_of(node, [&](u32 other) {
        if (std::exchange(seen_from[other], node) != node) list.push_back(other);
      });
      graph.starts[node + 1] = list.size() - before;
    }
    found[chunk] = std::move(list);
  });
  std::partial_sum(graph.starts.begin(), graph.starts.end(), graph.starts.begin());
  graph.neighbours = Buffer<u32>(graph.starts.back());
  parallel_for(context, found.size(), [&](size_t chunk, int) {
    std::copy(found[chunk].begin(), found[chunk].end(),
              graph.neighbours.data() + graph.starts[chunks[chunk]]);
    found[chunk] = std::vector<u32>();
  });
  return graph;
}

}  // namespace

// Calls visit(slot, row) wherever a row has this node.
template <class Visit>
void Equations::each_row(u32 node, Visit&& visit) const {
  for (size_t s = 0; s < model_.slots.size(); ++s) {
    const Slot& slot = model_.slots[s];
    if (node - slot.first >= slot.levels) continue;
    if (!slot.level) {
      for (size_t row = 0; row < (slot.value ? model_.rows : model_.cells); ++row) visit(s, row);
      continue;
    }
    const Groups& rows = rows_of_[s];
    const size_t last = rows.items.size() - 1;
    for (size_t at = rows.starts[node - slot.first]; at < rows.starts[node - slot.first + 1]; ++at) {
      const size_t ahead = rows.items[std::min(at + 16, last)];
      __builtin_prefetch(&precisions_[ahead * model_.traits * model_.traits]);
      for (const Slot& each : model_.slots) {
        if (each.level && &each != &slot) __builtin_prefetch(each.level + ahead);
      }
      visit(s, size_t{rows.items[at]});
    }
  }
}

Equations::Equations(const Context& caller, MixedModel model) : model_(std::move(model)) {
  const Context context = caller.sized_for(model_.rows + model_.nodes);
  const size_t block = model_.traits * model_.traits;
  require(std::max(model_.rows, model_.nodes * model_.traits) < size_t{1} << 31,
          "REML takes at most 2,147,483,647 cells, and as many effects. Fit part of the data.");
  for (Relationship& k : model_.relationships) {
    if (k.parents) k.offspring = Groups(k.parents, k.levels, 2, k.levels);
  }
  rows_of_.resize(model_.slots.size());
  parallel_for(context, rows_of_.size(), [&](size_t s, int) {
    const Slot& slot = model_.slots[s];
    if (slot.level) rows_of_[s] = Groups(slot.level, model_.rows, 1, slot.levels);
  });

  std::vector<u32> work(model_.nodes, 1);
  for (size_t s = 0; s < rows_of_.size(); ++s) {
    for (u32 level = 0; level < model_.slots[s].levels; ++level) {
      const u32* starts = rows_of_[s].starts.data();
      work[model_.slots[s].first + level] += starts ? starts[level + 1] - starts[level] : u32(model_.rows);
    }
  }
  chunks_ = {0};
  for (size_t node = 0, held = 0; node < model_.nodes; ++node) {
    if ((held += work[node]) >= 2 * kRowChunk || node + 1 == model_.nodes) {
      chunks_.push_back(u32(node + 1));
      held = 0;
    }
  }

  precisions_ = Buffer<double>(model_.rows * block);
  graph_ = collect_graph(context, chunks_, [&](u32 node, auto&& add) {
    each_row(node, [&](size_t own, size_t row) {
      for (const Slot& slot : model_.slots) {
        if (&slot == &model_.slots[own]) continue;
        if (const i32 other = model_.node(slot, row); other >= 0) add(other);
      }
    });
  });
  diagonal_ = Buffer<double>(model_.nodes * block);
}

Graph Equations::whole_graph(const Context& context) const {
  const auto neighbours_of = [&](u32 node, auto&& add) {
    for (size_t at = graph_.starts[node]; at < graph_.starts[node + 1]; ++at) add(graph_.neighbours[at]);
    const Relationship* k = model_.relationship(node);
    if (!k) return;
    k->visit(node, [&](u32 other, double) { add(other); });
    // C may have no entry between an animal's two effects, but their errors' covariance is needed.
    if (k->paired) add(node + k->levels);
    if (k != model_.relationships.data() && k[-1].paired) add(node - k->levels);
  };
  return collect_graph(context.sized_for(graph_.starts.back() + model_.nodes), chunks_, neighbours_of);
}

double Equations::update(const Context& caller, const double* loadings, const double* residual,
                         const double* cell) {
  const Context context = caller.sized_for(model_.rows + model_.nodes);
  loadings_.assign(loadings, loadings + model_.slots.size() * model_.traits * model_.traits);
  const double log_determinant = set_precisions(context, residual, cell);
  assemble(context);
  return log_determinant;
}

// A mean of weight w has the covariance (residual + w cell) / w, among the traits that it has.
double Equations::set_precisions(const Context& context, const double* residual, const double* cell) {
  std::vector<double> logs(ceil_div(model_.rows, kRowChunk));
  with_traits(model_.traits, [&](auto n) {
    parallel_ranges(context, model_.rows, kRowChunk, [&](size_t begin, size_t end, size_t chunk) {
      LogProduct determinant;
      for (size_t row = begin; row < end; ++row) {
        const auto* has = model_.recorded + (model_.pattern ? model_.pattern[row] * n : 0);
        const double weight = model_.weights[row], shared = row < model_.cells ? weight : 0;
        double* omega = &precisions_[row * n * n];
        for (size_t at = 0; at < n * n; ++at) {
          omega[at] = has[at / n] && has[at % n] ? residual[at] + shared * cell[at] : 0;
        }
        determinant.times(invert_small(n, omega));
        for (size_t at = 0; at < n * n; ++at) omega[at] *= weight;
      }
      logs[chunk] = determinant.value();
    });
  });
  return std::accumulate(logs.begin(), logs.end(), 0.0);
}

// Each node gathers its own row of blocks, so no two threads write to one place.
void Equations::assemble(const Context& context) {
  const MixedModel& m = model_;
  if (blocks_.empty()) blocks_ = Buffer<double>(graph_.starts.back() * m.traits * m.traits);
  std::vector<Buffer<u32>> places(context.threads);
  with_traits(m.traits, [&](auto n) {
    parallel_for(context, chunks_.size() - 1, [&](size_t chunk, int worker) {
      u32* place = places[worker].at_least(m.nodes);
      auto left = scratch<double, 2>(n);
      for (u32 node = chunks_[chunk]; node < chunks_[chunk + 1]; ++node) {
        const size_t start = graph_.starts[node], degree = graph_.starts[node + 1] - start;
        const u32* neighbours = graph_.neighbours.data() + start;
        double *blocks = blocks_.data() + start * n * n, *own = &diagonal_[node * n * n];
        for (u32 k = 0; k < degree; ++k) place[neighbours[k]] = k;
        std::fill_n(blocks, degree * n * n, 0.0);
        std::fill_n(own, n * n, 0.0);
        each_row(node, [&](size_t s, size_t row) {
          std::fill(left.begin(), left.end(), 0.0);
          add_product<Transpose::left>(n, value_of(m.slots[s], row), &loadings_[s * n * n],
                                       &precisions_[row * n * n], left.data());
          for (size_t t = 0; t < m.slots.size(); ++t) {
            const i32 other = t == s ? i32(node) : m.node(m.slots[t], row);
            if (other < 0) continue;
            double* block = u32(other) == node ? own : blocks + place[other] * n * n;
            add_product(n, value_of(m.slots[t], row), left.data(), &loadings_[t * n * n], block);
          }
        });
        const auto clear_inactive = [&](u32 other, double* block) {
          for (size_t at = 0; at < n * n; ++at) {
            if (!m.is_active(node, at / n) || !m.is_active(other, at % n)) block[at] = 0;
          }
        };
        clear_inactive(node, own);
        for (u32 k = 0; k < degree; ++k) clear_inactive(neighbours[k], blocks + k * n * n);
      }
    });
  });
}

void Equations::totals(const Context& context, size_t lanes, const double* y, double* out) const {
  const MixedModel& m = model_;
  with_traits(m.traits, [&](auto n) {
    parallel_for(context.sized_for(lanes * m.rows), lanes, [&](size_t lane, int) {
      double* sums = out + lane * m.nodes * n;
      std::fill_n(sums, m.nodes * n, 0.0);
      std::vector<double> weighted(kRowChunk * n / 16);
      auto own = scratch<double, 2>(n);
      for (size_t begin = 0; begin < m.rows; begin += kRowChunk / 16) {
        const size_t end = std::min(m.rows, begin + kRowChunk / 16);
        for (size_t at = begin * n; at < end * n; ++at) {
          const double* values = y + (lane * m.rows + at / n) * n;
          weighted[at - begin * n] = std::inner_product(values, values + n, &precisions_[at * n], 0.0);
        }
        for (size_t s = 0; s < m.slots.size(); ++s) {
          const Slot slot = m.slots[s];
          std::copy_n(loading(s), n * n, own.begin());
          if (!slot.level) {
            // Every row has the one node, whose sum is better kept in a register.
            const size_t stop = slot.value ? end : std::min(end, m.cells);
            for (size_t at = 0; at < n * n; ++at) {
              double sum = 0;
              for (size_t row = begin; row < stop; ++row) {
                sum += value_of(slot, row) * weighted[(row - begin) * n + at / n];
              }
              sums[slot.first * n + at % n] += own[at] * sum;
            }
            continue;
          }
          for (size_t row = begin; row < end; ++row) {
            if (slot.level[row] < 0) continue;
            double* sum = sums + size_t{slot.first + slot.level[row]} * n;
            for (size_t at = 0; at < n * n; ++at) {
              sum[at % n] += value_of(slot, row) * own[at] * weighted[(row - begin) * n + at / n];
            }
          }
        }
      }
      for (size_t at = 0; at < m.fixed * n; ++at) sums[at] *= m.active[at];
    });
  });
}

std::vector<double> Equations::products(const Context& context, size_t lanes, const double* y) const {
  const size_t size = model_.rows * model_.traits;
  const auto whiten = [&](size_t begin, size_t end, double* out, size_t stride) {
    with_traits(model_.traits, [&](auto n) {
      auto root = scratch<double, 2>(n);
      for (size_t at = begin; at < end; ++at, out += stride) {
        const size_t first = at - at % n;
        if (at == begin || at == first) {
          std::copy_n(&precisions_[first * n], n * n, root.begin());
          lower_root(n, root.data());
        }
        for (size_t lane = 0; lane < lanes; ++lane) {
          double sum = 0;
          for (size_t t = at % n; t < n; ++t) sum += root[t * n + at % n] * y[lane * size + first + t];
          out[lane] = sum;
        }
      }
    });
  };
  return cross_products(context.sized_for(lanes * size), size, lanes, whiten);
}

void Equations::residuals(const Context& context, size_t lanes, const double* y, const double* x,
                          double* out) const {
  const MixedModel& m = model_;
  with_traits(m.traits, [&](auto n) {
    const size_t step = kRowChunk / 8;
    parallel_ranges(context.sized_for(lanes * m.rows), m.rows, step, [&](size_t begin, size_t end, size_t) {
      std::vector<double> e((end - begin) * n);
      for (size_t lane = 0; lane < lanes; ++lane) {
        const double* effects = x + lane * m.nodes * n;
        std::copy_n(y + (lane * m.rows + begin) * n, e.size(), e.begin());
        for (size_t s = 0; s < m.slots.size(); ++s) {
          const Slot slot = m.slots[s];
          for (size_t row = begin; row < end; ++row) {
            const i32 node = m.node(slot, row);
            if (node < 0) continue;
            for (size_t at = 0; at < n * n; ++at) {
              e[(row - begin) * n + at / n] -=
                  value_of(slot, row) * loadings_[s * n * n + at] * effects[node * n + at % n];
            }
          }
        }
        for (size_t at = begin * n; at < end * n; ++at) {
          const double* own = &e[(at / n - begin) * n];
          out[lane * m.rows * n + at] = std::inner_product(own, own + n, &precisions_[at * n], 0.0);
        }
      }
    });
  });
}

void to_rows(const Context& context, const Slot& slot, size_t rows, const double* values, bool add,
             double* out, size_t stride) {
  parallel_ranges(context.sized_for(rows), rows, 8 * kRowChunk, [&](size_t begin, size_t end, size_t) {
    for (size_t row = begin; row < end; ++row) {
      const u32 level = u32(slot.level[row]);
      const double value = level < slot.levels ? values[level] : 0;
      out[row * stride] = add ? out[row * stride] + value : value;
    }
  });
}

}  // namespace vc::detail
