#include "core/cumulants/contrasts.hpp"

#include "core/cumulants/accumulate.hpp"
#include "core/cumulants/powers.hpp"

namespace vc::detail {
namespace {

// Cells that say nothing are left in while they are fewer than this share, which bounds the rounds.
constexpr double kFewCells = 0.02;

// The levels whose contrasts are taken. Null stands for the records.
struct Own {
  const Layout& layout;
  const Partition* term;

  const Partition& partition() const { return term ? *term : layout.cells(); }
  double levels() const { return term ? static_cast<double>(term->levels) : layout.records(); }
};

// The finest of the factors in `others`, or in their place the cells that they form together. Contrasts
// within those cells have exact coefficients, so they are preferred if they are the greater part.
Partitions removed_factors(const Context& context, Layout& layout, const Own& own,
                           const std::vector<size_t>& others) {
  Partitions all{&layout.mean()}, finest;
  for (const size_t t : others) all.push_back(&layout.term(t));
  std::stable_sort(all.begin(), all.end(), [](auto x, auto y) { return x->levels > y->levels; });
  u64 factors = 0;
  for (const Partition* z : all) {
    if (std::none_of(finest.begin(), finest.end(), [&](auto kept) { return kept->refines(*z); }))
      finest.push_back(z);
    factors |= z->factors;
  }
  if (finest.size() == 1 || (factors & ~own.partition().factors)) return finest;
  const Partition* joint = finest[0];
  for (const Partition* z : finest) joint = &layout.join(context, *joint, *z);
  const double cells = static_cast<double>(joint->levels);
  double between = cells;  // degrees of freedom, as in balanced data
  for (const Partition* z : finest) between *= 1 - static_cast<double>(z->levels) / cells;
  return own.levels() - cells >= between ? Partitions{joint} : finest;
}

// The cells in no level that lies wholly within one of `own`. The effect of such a level takes up what they
// would say, and left in, they would make the other factors' levels seem better known than they are.
std::vector<bool> informative_cells(const Context& context, Layout& layout, const Own& own,
                                    const Partitions& removed) {
  std::vector<bool> result(layout.cells().levels, true);
  for (const Partition* z : removed) {
    const Partition& both = layout.join(context, own.partition(), *z);
    std::vector<bool> lone(z->levels);
    for (size_t k = 0; k < z->levels; ++k)
      lone[k] = z->size[k] == (own.term ? both.size[both.level(z->cell(k))] : 1);
    if (std::find(lone.begin(), lone.end(), true) == lone.end()) continue;
    for (size_t c = 0; c < result.size(); ++c)
      if (lone[z->level(c)]) result[c] = false;
  }
  return result;
}

// Some of the cells of a layout, with the same terms.
struct Subset {
  std::unique_ptr<Layout> layout;  // null for all the cells
  std::vector<size_t> cells;

  size_t source(size_t cell) const { return layout ? cells[cell] : cell; }
};

Subset narrowed(const Context& context, const Layout& layout, const Subset& from,
                const std::vector<bool>& keep, size_t kept) {
  Subset result;
  const auto select = [&](const auto& values, auto& out) {
    for (size_t c = 0, at = 0; c < keep.size(); ++c)
      if (keep[c]) out[at++] = values[c];
  };
  auto table = std::make_shared<CellTable>();
  table->bounds = layout.table().bounds;
  select(layout.table().counts, table->counts = Buffer<double>(kept));
  for (const Buffer<u32>& codes : layout.table().codes) select(codes, table->codes.emplace_back(kept));
  for (size_t c = 0; c < keep.size(); ++c)
    if (keep[c]) result.cells.push_back(from.source(c));
  std::vector<u64> terms;
  for (size_t t = 0; t < layout.terms(); ++t) terms.push_back(layout.term(t).factors);
  result.layout = std::make_unique<Layout>(context, std::move(table), terms);
  return result;
}

std::vector<Buffer<double>> columns_of(const Context& context, const double* rows, size_t width, size_t cells,
                                       const Subset& subset) {
  std::vector<Buffer<double>> result;
  for (size_t j = 0; j < width; ++j) result.emplace_back(cells);
  parallel_ranges(context, cells, 1 << 16, [&](size_t begin, size_t end, size_t) {
    for (size_t c = begin; c < end; ++c)
      for (size_t j = 0; j < width; ++j) result[j][c] = rows[subset.source(c) * width + j];
  });
  return result;
}

// `components` are the contrasts' own, then those nested in it, with the residual last.
ContrastMoments moments_of(const Context& context, Layout& layout, const Subset& subset,
                           const std::vector<size_t>& components, const Partitions& removed,
                           const Sample& sample) {
  const size_t m = components.back() + 1, width = ContrastMoments::kSums + m, used = components.size();
  Partitions terms;
  for (const size_t s : components) terms.push_back(s + 1 < m ? &layout.term(s) : nullptr);
  const Partition &cells = layout.cells(), &own = terms[0] ? *terms[0] : cells;

  ContrastMoments result;
  std::vector<Buffer<double>> means = columns_of(context, sample.means, sample.traits, cells.levels, subset);
  result.settled =
      remove_effects(context, cells, removed,
                     columns_of(context, sample.values, sample.covariates, cells.levels, subset), means);
  for (Buffer<double>& y : means) {
    if (&own == &cells) break;
    y = accumulate_each(context, cells.levels, own.levels,
                        [&](size_t c, double* totals) { totals[own.level(c)] += cells.size[c] * y[c]; });
    for (size_t l = 0; l < own.levels; ++l) y[l] /= own.size[l];
  }

  const Powers powers(context, layout, terms, removed);
  const auto add = [&](size_t l, double* sums) {
    double c[2 * (kMaxTerms + 1)];
    powers.read(l, c);
    if (!(c[0] > 0)) return;
    // The residual's sum of squares is z_l'(I - H)z_l, which is also the level's own coefficient.
    const double n = own.size[l], diagonal = c[2 * used - 2], share = diagonal * diagonal / c[0];
    for (size_t trait = 0; trait < sample.traits; ++trait, sums += width) {
      double v = 0;
      for (size_t s = 0; s < used; ++s) v += c[2 * s] * sample.variances[trait * m + components[s]];
      const double precision = 1 / v, u_r = c[1] * precision * precision, u = u_r * share;
      const double mean = means[trait][l], scale = precision / sample.units[trait];
      double contrasts = 1, second = n * n * mean * mean, fourth = second * second;
      if (!terms[0]) {  // the records of a cell, whose deviations are those from its mean plus its residual
        const double* about = sample.central + 3 * (subset.source(l) * sample.traits + trait);
        contrasts = n;
        second = about[0] + n * mean * mean;
        fourth = about[2] + mean * (4 * about[1] + mean * (6 * about[0] + n * mean * mean));
      }
      sums[0] += u * contrasts;
      sums[1] += u * second * scale;
      sums[2] += u * (fourth * scale) * scale;
      sums[3] += u * u_r * contrasts;
      for (size_t s = 0; s < used; ++s)
        sums[ContrastMoments::kSums + components[s]] += u * contrasts * c[2 * s + 1] * precision * precision;
    }
  };
  const Buffer<double> sums =
      accumulate_each(context, own.levels, sample.traits * width, add,
                      [&](size_t l, double* to) { return std::array{powers.row(l, {to, 1})}; });
  result.sums.assign(sums.begin(), sums.end());
  return result;
}

}  // namespace

ContrastMoments contrast_moments(const Context& whole_context, Layout& whole, size_t random, size_t fixed,
                                 size_t w, const Sample& sample) {
  const Context context = whole_context.sized_for(whole.cells().levels);
  std::vector<size_t> components{w}, others;
  for (size_t t = 0; t < random + fixed; ++t) {
    if (t == w && w < random) continue;
    const bool nested = w < random && t < random && whole.term(t).refines(whole.term(w));
    (nested ? components : others).push_back(t);
  }
  if (w < random) components.push_back(random);

  for (Subset subset;;) {
    Layout& layout = subset.layout ? *subset.layout : whole;
    const Own own{layout, w < random ? &layout.term(w) : nullptr};
    const Partitions removed = removed_factors(context, layout, own, others);
    if (removed.size() > 1) {
      const std::vector<bool> keep = informative_cells(context, layout, own, removed);
      const auto kept = static_cast<size_t>(std::count(keep.begin(), keep.end(), true));
      if (kept == 0) return {std::vector<double>(sample.traits * (ContrastMoments::kSums + random + 1))};
      if (static_cast<double>(kept) < (1 - kFewCells) * static_cast<double>(keep.size())) {
        subset = narrowed(context, layout, subset, keep, kept);
        continue;
      }
    }
    return moments_of(context, layout, subset, components, removed, sample);
  }
}

}  // namespace vc::detail
