// Lists the distinct traces behind the K coefficients, and sends each to the cheapest way to evaluate it.
#include "core/henderson1/coefficients.hpp"

#include <cmath>
#include <limits>
#include <unordered_map>

#include "core/traces/traces.hpp"

namespace vc::detail {
namespace {

class Dictionary {
 public:
  Dictionary(const Layout& layout, std::vector<Word>& words) : layout_(layout), words_(words) {}

  // The word for tr(P_z G_w P_v G_s). The total's P and the residual's G are the identity, which acts as
  // the cells' projector beside any other letter. Alone, its trace is N, like that of the cells' G.
  u32 index(size_t z, size_t v, size_t w, size_t s) {
    const size_t t = layout_.terms();
    Word word{{projector(z), block(w), projector(v), block(s)}, 4};
    if (z > t && v > t && w == t && s == t) word = {{Letter{layout_.cells().id, false}}, 1};
    word.reduce(layout_);
    const auto [entry, added] = known_.try_emplace(word.key(), static_cast<u32>(words_.size()));
    if (added) words_.push_back(word);
    return entry->second;
  }

 private:
  Letter projector(size_t z) const {
    if (z == 0) return {layout_.mean().id, true};
    return {z > layout_.terms() ? layout_.cells().id : layout_.term(z - 1).id, true};
  }
  Letter block(size_t w) const {
    return w == layout_.terms() ? Letter{layout_.cells().id, true} : Letter{layout_.term(w).id, false};
  }

  const Layout& layout_;
  std::vector<Word>& words_;
  std::unordered_map<u32, u32> known_;
};

// The words of one ring, each with the parity of the corners that hold its projectors.
using RingWords = std::map<Ring, std::vector<std::pair<size_t, size_t>>>;

void add_ring(const Word& word, size_t index, RingWords& rings) {
  std::pair<Ring, size_t> least{{std::numeric_limits<int>::max()}, 0};
  for (size_t start = 0; start < 4; ++start) {
    for (const size_t stride : {1, 3}) {
      Ring ring;
      for (size_t k = 0; k < 4; ++k) ring[k] = word[start + k * stride].partition;
      least = std::min(least, {ring, word[start].projector ? 0 : 1});
    }
  }
  rings[least.first].emplace_back(index, least.second);
}

// How to evaluate one ring. Only the ranked walk takes rings of more than two partitions.
struct Choice {
  Path path;
  double steps;
  bool mirrored = false;  // taken from its second corner
};

bool two_way(const Ring& ring) { return ring[0] == ring[2] && ring[1] == ring[3]; }

// With `shared`, the ranked walk follows most of this ring's paths anyway, for other rings.
Choice choose(CrossTables& tables, const Ring& ring, bool shared) {
  const Path forced = tables.context().path;
  const Choice ranked{Path::sparse, walk_steps(tables, {ring})};
  if (!two_way(ring) || forced == Path::sparse) return ranked;
  const Partition &x = tables.partition(ring[0]), &y = tables.partition(ring[1]);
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

void evaluate_rings(CrossTables& tables, Budget& budget, const RingWords& rings, double* traces) {
  std::vector<Ring> ranked;
  std::vector<std::pair<Ring, Choice>> others;
  double steps = 0;
  const bool shared =
      std::any_of(rings.begin(), rings.end(), [](const auto& entry) { return !two_way(entry.first); });
  for (const auto& entry : rings) {
    const Choice choice = choose(tables, entry.first, shared);
    if (!budget.allows(choice.steps)) continue;
    if (choice.path == Path::sparse) {
      ranked.push_back(entry.first);
    } else {
      others.emplace_back(entry.first, choice);
      steps += choice.steps;
    }
  }
  budget.announce(steps + walk_steps(tables, ranked));

  const auto store = [&](const Ring& ring, const RingTraces& values, bool mirrored) {
    for (const auto& [word, parity] : rings.at(ring)) traces[word] = values[parity ^ mirrored];
  };
  for (const auto& [ring, choice] : others) {
    const Partition &x = tables.partition(ring[choice.mirrored]),
                    &y = tables.partition(ring[!choice.mirrored]);
    store(ring, (choice.path == Path::dense ? dense_ring : one_sided_ring)(tables, x, y), choice.mirrored);
  }
  const std::vector<RingTraces> walked = walk(tables, ranked);
  for (size_t k = 0; k < ranked.size(); ++k) store(ranked[k], walked[k], false);
}

void evaluate(const Context& context, Layout& layout, const Effort& effort, Coefficients& result) {
  std::vector<double>& traces = result.traces;
  traces.assign(result.words.size(), std::numeric_limits<double>::quiet_NaN());
  std::vector<JoinSum> sums;
  RingWords rings;
  for (size_t i = 0; i < result.words.size(); ++i) {
    const Word& word = result.words[i];
    const auto at = [&](size_t k) { return &layout.partition(word[k].partition); };
    const auto nested = [&](size_t k) {
      return at(k)->refines(*at(k + 1)) || at(k)->refines(*at(k + word.length - 1));
    };
    if (word.length == 1) {
      traces[i] = word[0].projector ? static_cast<double>(at(0)->levels) : layout.records();
    } else if (word.length == 2) {
      sums.push_back({i, word[0], word[1], {}});
    } else if (word.length == 3) {
      // The middle is a G, nested in a neighbour if any is: that makes the sum linear in the cells.
      size_t m = 0;
      const auto merit = [&](size_t k) { return word[k].projector ? 0 : nested(k) ? 2 : 1; };
      for (size_t k = 1; k < 3; ++k)
        if (merit(k) > merit(m)) m = k;
      sums.push_back({i, word[m + 1], word[m + 2], {at(m), nullptr}});
    } else if (nested(1) || nested(3)) {
      sums.push_back({i, word[0], word[2], {at(1), at(3)}});
    } else {
      add_ring(word, i, rings);
    }
  }

  CrossTables tables(context, layout);
  Budget budget(context, effort, layout.cells().levels);
  if (!rings.empty()) evaluate_rings(tables, budget, rings, traces.data());
  join_sums(tables, budget, sums, traces.data());
  result.errors.assign(traces.size(), 0.0);
  for (size_t i = 0; i < traces.size(); ++i)
    if (std::isnan(traces[i]))
      std::tie(traces[i], result.errors[i]) = randomised_trace(tables, result.words[i]);
}

}  // namespace

std::vector<double> Coefficients::covariance() const {
  std::vector<double> result(word_of.size());
  for (size_t i = 0; i < result.size(); ++i) result[i] = 2 * traces[word_of[i]];
  return result;
}

Coefficients coefficients(const Context& context, Layout& layout, const Effort& effort) {
  Coefficients result;
  const size_t m = result.components = layout.terms() + 1, n = m + 1;
  const auto word_of = [&](size_t z, size_t v, size_t w, size_t s) -> u32& {
    return result.word_of[((z * n + v) * m + w) * m + s];
  };
  result.word_of.resize(n * n * m * m);
  Dictionary dictionary(layout, result.words);
  for (size_t z = 0; z < n; ++z)
    for (size_t v = 0; v <= z; ++v)
      for (size_t w = 0; w < m; ++w)
        for (size_t s = 0; s <= w; ++s)
          word_of(z, v, w, s) = word_of(v, z, w, s) = word_of(z, v, s, w) = word_of(v, z, s, w) =
              dictionary.index(z, v, w, s);
  evaluate(context.sized_for(layout.cells().levels), layout, effort, result);
  for (size_t z = 0; z < n; ++z)
    for (size_t w = 0; w < m; ++w) result.expectation.push_back(result.traces[word_of(z, m, w, m - 1)]);
  return result;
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
