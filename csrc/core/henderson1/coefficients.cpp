// Lists the distinct traces behind the K coefficients, and sends each to the cheapest way to evaluate it.
#include "core/henderson1/coefficients.hpp"

#include <cmath>
#include <limits>
#include <unordered_map>

#include "core/traces/traces.hpp"

namespace vc::detail {
namespace {

class DistinctTraces {
 public:
  explicit DistinctTraces(const Layout& layout) : layout_(layout) {}

  const std::vector<Trace>& all() const { return traces_; }

  // The place of tr(P_z G_w P_v G_s). The total's P and the residual's G are the identity, which acts as
  // the cells' projector beside any other matrix. Alone, its trace is N, like that of the cells' G.
  u32 index(size_t z, size_t v, size_t w, size_t s) {
    const size_t t = layout_.terms();
    Trace trace{{projector(z), block(w), projector(v), block(s)}, 4};
    if (z > t && v > t && w == t && s == t) trace = {{BlockMatrix{layout_.cells().id, false}}, 1};
    trace.reduce(layout_);
    const auto [entry, added] = known_.try_emplace(trace.key(), static_cast<u32>(traces_.size()));
    if (added) traces_.push_back(trace);
    return entry->second;
  }

  // The place of tr(P_z G_w).
  u32 index(size_t z, size_t w) { return index(z, layout_.terms() + 1, w, layout_.terms()); }

 private:
  BlockMatrix projector(size_t z) const {
    if (z == 0) return {layout_.mean().id, true};
    return {z > layout_.terms() ? layout_.cells().id : layout_.term(z - 1).id, true};
  }
  BlockMatrix block(size_t w) const {
    return w == layout_.terms() ? BlockMatrix{layout_.cells().id, true}
                                : BlockMatrix{layout_.term(w).id, false};
  }

  const Layout& layout_;
  std::vector<Trace> traces_;
  std::unordered_map<u32, u32> known_;
};

// The traces of each cycle, each with the parity of the corners that hold its projectors.
using TracesByCycle = std::map<Cycle, std::vector<std::pair<size_t, size_t>>>;

void add_cycle(const Trace& trace, size_t index, TracesByCycle& cycles) {
  std::pair<Cycle, size_t> least{{std::numeric_limits<int>::max()}, 0};
  for (size_t start = 0; start < 4; ++start) {
    for (const size_t stride : {1, 3}) {
      Cycle cycle;
      for (size_t k = 0; k < 4; ++k) cycle[k] = trace[start + k * stride].partition;
      least = std::min(least, {cycle, trace[start].projector ? 0 : 1});
    }
  }
  cycles[least.first].emplace_back(index, least.second);
}

// How to evaluate one cycle. Only the ranked walk takes cycles of more than two partitions.
struct Choice {
  Path path;
  double steps;
  bool mirrored = false;  // taken from its second corner
};

bool two_way(const Cycle& cycle) { return cycle[0] == cycle[2] && cycle[1] == cycle[3]; }

// With `shared`, the ranked walk follows most of this cycle's paths anyway, for other cycles.
Choice choose(CrossTables& tables, const Cycle& cycle, bool shared) {
  const Path forced = tables.context().path;
  const Choice ranked{Path::sparse, walk_steps(tables, {cycle})};
  if (!two_way(cycle) || forced == Path::sparse) return ranked;
  const Partition &x = tables.partition(cycle[0]), &y = tables.partition(cycle[1]);
  const Choice dense{Path::dense, dense_steps(tables, x, y)};
  if (forced == Path::dense) return {Path::dense, std::min(ranked.steps, dense.steps)};
  const auto cheaper = [](const Choice& a, const Choice& b) { return a.steps < b.steps; };
  if (shared && forced != Path::one_sided) return std::min(ranked, dense, cheaper);
  const Choice one_sided = std::min({Choice{Path::one_sided, one_sided_steps(tables, x, y)},
                                     Choice{Path::one_sided, one_sided_steps(tables, y, x), true}},
                                    cheaper);
  if (forced == Path::one_sided && std::isfinite(one_sided.steps)) return one_sided;
  return std::min({ranked, dense, one_sided}, cheaper);
}

// The cycles that each kernel is to take, and what they will cost.
struct CyclePlan {
  std::vector<Cycle> ranked, three_way;
  std::vector<std::pair<Cycle, Choice>> others;
  std::optional<ThreeWay> model;
  double steps = 0;
  bool complete = true;  // the budget allows them all
};

CyclePlan plan_singly(CrossTables& tables, const Budget& budget, const std::vector<Cycle>& cycles) {
  CyclePlan plan;
  const bool shared = !std::all_of(cycles.begin(), cycles.end(), two_way);
  for (const Cycle& cycle : cycles) {
    const Choice choice = choose(tables, cycle, shared);
    if (!budget.allows(choice.steps)) {
      plan.complete = false;
    } else if (choice.path == Path::sparse) {
      plan.ranked.push_back(cycle);
    } else {
      plan.others.emplace_back(cycle, choice);
      plan.steps += choice.steps;
    }
  }
  plan.steps += walk_steps(tables, plan.ranked);
  return plan;
}

CyclePlan plan_cycles(CrossTables& tables, const Budget& budget, const std::vector<Cycle>& cycles) {
  const CyclePlan singly = plan_singly(tables, budget, cycles);
  const Path forced = tables.context().path;
  if (forced != Path::automatic && forced != Path::one_sided) return singly;
  const std::optional<ThreeWay> model = three_way_model(tables, cycles);
  if (!model) return singly;
  std::vector<Cycle> inside, outside;
  for (const Cycle& cycle : cycles) {
    const auto known = [&](int id) { return corner_of(*model, id) < 6; };
    (std::all_of(cycle.begin(), cycle.end(), known) ? inside : outside).push_back(cycle);
  }
  const double steps = three_way_steps(tables, *model);
  if (inside.empty() || !std::isfinite(steps) || !budget.allows(steps / static_cast<double>(inside.size())))
    return singly;
  CyclePlan together = plan_singly(tables, budget, outside);
  together.three_way = inside, together.model = model, together.steps += steps;
  return forced == Path::one_sided || !singly.complete || together.steps < singly.steps ? together : singly;
}

void evaluate_cycles(CrossTables& tables, Budget& budget, const TracesByCycle& cycles, double* values) {
  std::vector<Cycle> all;
  for (const auto& entry : cycles) all.push_back(entry.first);
  const CyclePlan plan = plan_cycles(tables, budget, all);
  budget.announce(plan.steps);

  const auto store = [&](const Cycle& cycle, const CycleTraces& both, bool mirrored) {
    for (const auto& [index, parity] : cycles.at(cycle)) values[index] = both[parity ^ mirrored];
  };
  const auto store_all = [&](const std::vector<Cycle>& some, const std::vector<CycleTraces>& found) {
    for (size_t k = 0; k < some.size(); ++k) store(some[k], found[k], false);
  };
  for (const auto& [cycle, choice] : plan.others) {
    const Partition &x = tables.partition(cycle[choice.mirrored]),
                    &y = tables.partition(cycle[!choice.mirrored]);
    store(cycle, (choice.path == Path::dense ? dense_cycle : one_sided_cycle)(tables, x, y), choice.mirrored);
  }
  if (plan.model) store_all(plan.three_way, three_way(tables, *plan.model, plan.three_way));
  store_all(plan.ranked, walk(tables, plan.ranked));
}

void evaluate(const Context& context, Layout& layout, const Effort& effort,
              const std::vector<Trace>& distinct, Coefficients& result) {
  std::vector<double>& values = result.values;
  values.assign(distinct.size(), std::numeric_limits<double>::quiet_NaN());
  std::vector<JoinSum> sums;
  TracesByCycle cycles;
  for (size_t i = 0; i < distinct.size(); ++i) {
    const Trace& trace = distinct[i];
    const auto at = [&](size_t k) { return &layout.partition(trace[k].partition); };
    const auto nested = [&](size_t k) {
      return at(k)->refines(*at(k + 1)) || at(k)->refines(*at(k + trace.length - 1));
    };
    if (trace.length == 1) {
      values[i] = trace[0].projector ? static_cast<double>(at(0)->levels) : layout.records();
    } else if (trace.length == 2) {
      sums.push_back({i, trace[0], trace[1], {}});
    } else if (trace.length == 3) {
      // The middle is a G, nested in a neighbour if any is: that makes the sum linear in the cells.
      size_t m = 0;
      const auto merit = [&](size_t k) { return trace[k].projector ? 0 : nested(k) ? 2 : 1; };
      for (size_t k = 1; k < 3; ++k)
        if (merit(k) > merit(m)) m = k;
      sums.push_back({i, trace[m + 1], trace[m + 2], {at(m), nullptr}});
    } else if (nested(1) || nested(3)) {
      sums.push_back({i, trace[0], trace[2], {at(1), at(3)}});
    } else {
      add_cycle(trace, i, cycles);
    }
  }

  CrossTables tables(context, layout);
  Budget budget(context, effort, layout.cells().levels);
  if (!cycles.empty()) evaluate_cycles(tables, budget, cycles, values.data());
  join_sums(tables, budget, sums, values.data());
  result.errors.assign(values.size(), 0.0);
  for (size_t i = 0; i < values.size(); ++i)
    if (std::isnan(values[i])) std::tie(values[i], result.errors[i]) = randomised_trace(tables, distinct[i]);
}

}  // namespace

std::vector<double> Coefficients::covariance() const {
  std::vector<double> result(trace_of.size());
  for (size_t i = 0; i < result.size(); ++i) result[i] = 2 * values[trace_of[i]];
  return result;
}

Coefficients coefficients(const Context& context, Layout& layout, const Effort& effort) {
  Coefficients result;
  const size_t m = result.components = layout.terms() + 1, n = m + 1;
  const auto trace_of = [&](size_t z, size_t v, size_t w, size_t s) -> u32& {
    return result.trace_of[((z * n + v) * m + w) * m + s];
  };
  result.trace_of.resize(n * n * m * m);
  DistinctTraces distinct(layout);
  for (size_t z = 0; z < n; ++z)
    for (size_t v = 0; v <= z; ++v)
      for (size_t w = 0; w < m; ++w)
        for (size_t s = 0; s <= w; ++s)
          trace_of(z, v, w, s) = trace_of(v, z, w, s) = trace_of(z, v, s, w) = trace_of(v, z, s, w) =
              distinct.index(z, v, w, s);
  evaluate(context.sized_for(layout.cells().levels), layout, effort, distinct.all(), result);
  for (size_t z = 0; z < n; ++z)
    for (size_t w = 0; w < m; ++w) result.expectation.push_back(result.values[distinct.index(z, w)]);
  return result;
}

std::vector<double> expectation_coefficients(const Context& context, Layout& layout) {
  const size_t m = layout.terms() + 1;
  DistinctTraces distinct(layout);
  std::vector<u32> places;
  for (size_t zw = 0; zw < (m + 1) * m; ++zw) places.push_back(distinct.index(zw / m, zw % m));
  Coefficients k;
  evaluate(context.sized_for(layout.cells().levels), layout, {}, distinct.all(), k);
  for (const u32 place : places) k.expectation.push_back(k.values[place]);
  return k.expectation;
}

Buffer<double> diagonals(const Context& context, Layout& layout, size_t w) {
  const size_t t = layout.terms();
  const bool residual = w == t;
  const Partition& own = residual ? layout.cells() : layout.term(w);
  std::vector<std::pair<const Partition*, const Partition*>> sums;  // each with its join
  for (size_t z = 0; z <= t; ++z) {
    const Partition& p = z == 0 ? layout.mean() : layout.term(z - 1);
    sums.emplace_back(&p, &layout.join(context, p, own));
  }
  Buffer<double> result((t + 2) * own.levels);
  parallel_for(context.sized_for(layout.cells().levels), t + 2, [&](size_t z, int) {
    double* out = &result[z * own.levels];
    if (z > t || (!residual && sums[z].first->refines(own))) {
      for (size_t l = 0; l < own.levels; ++l) out[l] = residual ? 1 : own.size[l];
      return;
    }
    const Partition &p = *sums[z].first, &both = *sums[z].second;
    std::fill_n(out, own.levels, 0.0);
    for (size_t l = 0; l < both.levels; ++l)
      out[own.above(both, l)] += (residual ? 1 : both.size[l] * both.size[l]) / p.size[p.above(both, l)];
  });
  return result;
}

}  // namespace vc::detail
