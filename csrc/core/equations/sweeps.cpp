// The products of Equations with W, Omega and Lambda.
#include "core/equations/equations.hpp"

namespace vc::detail {
namespace {

// Calls visit(effect, entry, value) for each nonzero of one column in these rows, where `entry` counts the
// rows' traits from `begin`.
template <class P, class Size, class Visit>
VC_INLINE void each_nonzero(const Part& part, const PlacedColumn& column, Size traits, size_t rows,
                            LevelRange chunk, P* effects, Visit&& visit) {
  const size_t width = part.width, served = traits == 1 ? 1 : column.traits.size();
  const i32* levels = column.level;
  const double* values = column.value;
  const u32* trait = column.traits.data();
  const bool fetch = levels && column.levels * width * sizeof(P) > kCachedLevels * sizeof(double);
  effects += part.first + column.first_level * width;
  if (traits * width == 1 && !values) {
    const size_t begin = chunk.begin;
    if (!levels) {
      for (size_t row = begin; row < std::min(chunk.end, column.reach); ++row)
        visit(*effects, row - begin, 1.0);
      return;
    }
    const auto take_all = [&](auto ahead) VC_INLINE_LAMBDA {
      in_turns(begin, chunk.end, [&](size_t row) VC_INLINE_LAMBDA {
        if (ahead) __builtin_prefetch(effects + std::max(levels[std::min(row + kAhead / 4, rows - 1)], 0));
        if (const i32 level = levels[row]; level >= 0) visit(effects[level], row - begin, 1.0);
      });
    };
    return fetch ? take_all(std::true_type{}) : take_all(std::false_type{});
  }
  for (size_t row = chunk.begin, end = levels ? chunk.end : std::min(chunk.end, column.reach); row < end;
       ++row) {
    if (fetch) __builtin_prefetch(effects + std::max(levels[std::min(row + kAhead, rows - 1)], 0) * width);
    const i32 level = levels ? levels[row] : 0;
    if (level < 0) continue;
    P* first = effects + level * width + column.effect_at(row);
    const double value = values ? values[row] : 1.0;
    for (size_t k = 0; k < served; ++k) {
      visit(first[k], (row - chunk.begin) * traits + (traits == 1 ? 0 : trait[k]), value);
    }
  }
}

// out = Omega in, for `count` rows.
template <class P, class Size>
VC_INLINE void weigh_rows(const double* omega, Size n, size_t count, const P* in, P* out) {
  auto image = scratch<P>(n);
  for (size_t row = 0; row < count; ++row) {
    add_applied(1, square_at(omega, row, n), in + row * n, image.data());
    for (size_t t = 0; t < n; ++t) out[row * n + t] = std::exchange(image[t], P{});
  }
}

}  // namespace

void Equations::to_effects(const Context& context, View unknowns, View effects) const {
  for (const Part& part : parts_) {
    transform_levels(context, part.loading.data(), part.width, part.levels, unknowns + part.first,
                     effects + part.first);
  }
}

void Equations::to_right_side(const Context& context, View totals) const {
  for (const Part& part : parts_) {
    transform_levels(context, part.loading_transposed.data(), part.width, part.levels, totals + part.first,
                     totals + part.first);
  }
  with_pack(Isa::baseline, totals.packing, [&](auto tag) {
    for (size_t at = 0; at < parts_[0].size(); ++at) {
      if (!model_.active[at]) totals.as(tag)[at] = Of<decltype(tag)>{};
    }
  });
}

void Equations::add_fitted(const Context& context, double factor, View effects, View rows,
                           bool then_weigh) const {
  each_row_chunk(context, model_.rows, [&](size_t begin, size_t end) {
    with_pack_and_size<1>(context.isa, rows.packing, model_.traits, [&](auto tag, auto n) VC_INLINE_LAMBDA {
      using P = Of<decltype(tag)>;
      P* y = rows.as(tag) + begin * n;
      for (const Part& part : parts_) {
        for (const PlacedColumn& column : part.columns) {
          each_nonzero(part, column, n, model_.rows, {begin, end, n}, effects.as(tag),
                       [=](const P& effect, size_t entry, double value)
                           VC_INLINE_LAMBDA { y[entry].add(factor * value, effect); });
        }
      }
      if (then_weigh) weigh_rows(&precisions_[begin * n * n], n, end - begin, y, y);
    });
  });
}

// No two parts share a total, so they can take a thread each.
void Equations::add_totals(const Context& caller, View rows, bool weighted, View totals) const {
  const Context context = caller.sized_for(model_.rows / 4);
  const size_t shares = std::min<size_t>(context.threads, parts_.size());
  parallel_for(context, shares, [&](size_t share, int worker) {
    with_pack_and_size<1>(context.isa, rows.packing, model_.traits, [&](auto tag, auto n) VC_INLINE_LAMBDA {
      using P = Of<decltype(tag)>;
      Buffer<P> spare(weighted ? std::min(kRowChunk, model_.rows) * n : 0);
      auto sums = scratch<P>(n);
      for (size_t begin = 0; begin < model_.rows; begin += kRowChunk) {
        const size_t end = std::min(model_.rows, begin + kRowChunk);
        const P* y = rows.as(tag) + begin * n;
        if (weighted)
          weigh_rows(&precisions_[begin * n * n], n, end - begin, y, spare.data()), y = spare.data();
        for (size_t k = share; k < parts_.size(); k += shares) {
          for (const PlacedColumn& column : parts_[k].columns) {
            if (k > 0 || column.level) {
              each_nonzero(parts_[k], column, n, model_.rows, {begin, end, n}, totals.as(tag),
                           [=](P& total, size_t entry, double value)
                               VC_INLINE_LAMBDA { total.add(value, y[entry]); });
              continue;
            }
            // The mean or a covariate. A chunk is summed by itself, since the whole sum is long.
            for (size_t row = begin; row < std::min(end, column.reach); ++row) {
              for (size_t t = 0; t < n; ++t) sums[t].add(column.value_at(row), y[(row - begin) * n + t]);
            }
            for (size_t t = 0; t < n; ++t) {
              totals.as(tag)[column.first_level * n + t].add(std::exchange(sums[t], P{}));
            }
          }
        }
        if (worker == 0 && context.poll) context.poll();
      }
    });
  });
}

// With Omega = L L', the solution of L'e = z has the covariance Omega^-1.
void Equations::colour_rows(const Context& context, View rows) const {
  each_row_chunk(context, model_.rows, [&](size_t begin, size_t end) {
    with_pack_and_size<1>(context.isa, rows.packing, model_.traits, [&](auto tag, auto n) VC_INLINE_LAMBDA {
      auto copy = scratch<double>(times(n, n)), scales = scratch<double>(times(n, n));
      const auto root = square_at(copy.data(), 0, n);
      for (size_t row = begin; row < end; ++row) {
        const double* omega = &precisions_[row * n * n];
        if (row == begin || !std::equal(omega, omega + n * n, omega - n * n)) {
          std::copy_n(omega, n * n, root.data);
          lower_root(root);
          for (size_t t = 0; t < n; ++t) scales[t] = root(t, t) > 0 ? 1 / root(t, t) : 0;
        }
        auto* e = rows.as(tag) + row * n;
        for (size_t t = n; t--;) {
          for (size_t later = t + 1; later < n; ++later) e[t].add(-root(later, t), e[later]);
          e[t].set(scales[t], e[t]);
        }
      }
    });
  });
}

}  // namespace vc::detail
