#include "core/equations/forms.hpp"

namespace vc::detail {
namespace {

// Moves sums of `count` entries to out[lane][entry], for the lanes in use.
template <class P>
VC_INLINE void hand_over(P* sums, size_t count, size_t lanes, size_t entries, double* out) {
  for (size_t at = 0; at < count; ++at) {
    for (size_t lane = 0; lane < lanes; ++lane) out[lane * entries + at] += sums[at].lane(lane);
    sums[at] = P{};
  }
}

// Which lanes of the left side go with those of the right.
enum class Pairing {
  own,   // each with itself
  one,   // the only one, with each
  every  // each with each
};

// Writes out[left lane][right lane][entry], with `apart` numbers from one left lane to the next.
template <Pairing kPairing>
void write_forms(const Context& context, const Equations& equations, const Projection& left,
                 const Projection& right, double* out, size_t apart = 0) {
  const size_t entries = equations.entries(), lanes = right.lanes;
  const size_t left_lanes = kPairing == Pairing::every ? left.lanes : 1;
  for (size_t l = 0; l < left_lanes; ++l) std::fill_n(out + l * apart, lanes * entries, 0.0);
  // Gives what multiplies the right side's entry `at`.
  const auto reader = [](const Vectors& vectors, auto* tag, [[maybe_unused]] size_t lane) VC_INLINE_LAMBDA {
    using P = Of<decltype(tag)>;
    if constexpr (kPairing == Pairing::own) {
      return [x = vectors.as(tag)](size_t at) VC_INLINE_LAMBDA -> const P& { return x[at]; };
    } else if constexpr (kPairing == Pairing::one) {
      return [x = vectors.as(static_cast<double*>(nullptr))](size_t at) VC_INLINE_LAMBDA { return x[at]; };
    } else {
      return [x = vectors.as(tag), lane](size_t at) VC_INLINE_LAMBDA { return x[at].lane(lane); };
    }
  };
  for (const Part& part : equations.parts()) {
    if (!part.relationship) continue;
    with_pack_and_size<1>(context.isa, right.rows.packing(), part.width,
                          [&](auto tag, auto n) VC_INLINE_LAMBDA {
                            using P = Of<decltype(tag)>;
                            const P* totals = right.totals.as(tag);
                            auto sums = scratch<P>(times(n, n));
                            for (size_t begin = 0; begin < part.levels; begin += kShortSum) {
                              const size_t end = part.first + std::min(part.levels, begin + kShortSum) * n;
                              for (size_t l = 0; l < left_lanes; ++l) {
                                const auto x = reader(left.predictions(), tag, l);
                                for (size_t at = part.first + begin * n; at < end; at += n) {
                                  for (size_t a = 0; a < n; ++a) {
                                    for (size_t b = 0; b < n; ++b)
                                      sums[a * n + b].add(x(at + a), totals[at + b]);
                                  }
                                }
                                hand_over(sums.data(), n * n, lanes, entries, out + l * apart + part.entry);
                              }
                            }
                          });
    const size_t n = part.width;
    for (size_t pair = 0; pair < left_lanes * lanes; ++pair) {
      const auto forms = square_at(out + pair / lanes * apart + pair % lanes * entries + part.entry, 0, n);
      const std::vector<double> among_unknowns(forms.data, forms.data + n * n);
      std::fill_n(forms.data, n * n, 0.0);
      add_product(1, square_at(part.loading_inverse.data(), 0, n), square_at(among_unknowns.data(), 0, n),
                  forms);
    }
  }
  const MixedModel& model = equations.model();
  with_pack_and_size<1>(
      context.isa, right.rows.packing(), model.traits, [&](auto tag, auto n) VC_INLINE_LAMBDA {
        using P = Of<decltype(tag)>;
        const P* b = right.rows.as(tag);
        auto sums = scratch<P>(times(n, n)), more = scratch<P>(times(n, n));
        for (const RowTerm& term : equations.row_terms()) {
          const bool has_classes = !term.column && entries - term.entry > n * n;
          std::vector<P> by_class(has_classes ? entries - term.entry : 0, P{});
          const double* scale = term.scale.data();
          for (size_t begin = 0; begin < model.rows; begin += kShortSum) {
            const size_t end = std::min(model.rows, begin + kShortSum);
            for (size_t l = 0; l < left_lanes; ++l) {
              const auto a = reader(left.rows, tag, l);
              const auto add_row = [&](size_t row, P* to) VC_INLINE_LAMBDA {
                for (size_t u = 0; u < n; ++u) {
                  P scaled;
                  scaled.set(scale[row], b[row * n + u]);
                  for (size_t t = 0; t < n; ++t) to[t * n + u].add(a(row * n + t), scaled);
                }
              };
              if (has_classes) {
                for (size_t row = begin; row < end; ++row)
                  add_row(row, &by_class[equations.entry_of(term, row) - term.entry]);
                hand_over(by_class.data(), by_class.size(), lanes, entries, out + l * apart + term.entry);
              } else {
                // Two sums take turns, since each row would otherwise wait for the last.
                for (size_t row = begin; row + 1 < end; row += 2)
                  add_row(row, sums.data()), add_row(row + 1, more.data());
                if ((end - begin) % 2) add_row(end - 1, sums.data());
                hand_over(more.data(), n * n, lanes, entries, out + l * apart + term.entry);
                hand_over(sums.data(), n * n, lanes, entries, out + l * apart + term.entry);
              }
            }
          }
        }
      });
}

}  // namespace

void own_forms(const Context& context, const Equations& equations, const Projection& responses, double* out) {
  write_forms<Pairing::own>(context, equations, responses, responses, out);
}

void cross_forms(const Context& context, const Equations& equations, const Projection& one,
                 const Projection& responses, double* out) {
  write_forms<Pairing::one>(context, equations, one, responses, out);
}

std::vector<double> all_forms(const Context& caller, const Equations& equations,
                              const std::vector<Projection>& packs) {
  std::vector<size_t> firsts = {0};
  for (const Projection& pack : packs) firsts.push_back(firsts.back() + pack.lanes);
  const size_t lanes = firsts.back(), entries = equations.entries(), count = packs.size();
  const Context context = caller.sized_for(lanes * equations.values());
  std::vector<double> result(lanes * lanes * entries);
  parallel_for(context, count * count, [&](size_t pair, int) {
    const size_t a = pair / count, b = pair % count;
    if (!packs[a].lanes || !packs[b].lanes) return;
    write_forms<Pairing::every>(context, equations, packs[a], packs[b],
                                &result[(firsts[a] * lanes + firsts[b]) * entries], lanes * entries);
  });
  return result;
}

void write_derivatives(const Context& context, const Equations& equations, const Projection& response,
                       const double* directions, Projection& out) {
  // With K Z'P y = Lambda'^-1 x, a term's effects change by dG Lambda'^-1 x.
  const size_t entries = equations.entries();
  std::vector<double> changes(directions, directions + out.lanes * entries);
  for (size_t lane = 0; lane < out.lanes; ++lane) {
    for (const Part& part : equations.parts()) {
      if (!part.relationship) continue;
      const size_t n = part.width, at = lane * entries + part.entry;
      std::fill_n(&changes[at], n * n, 0.0);
      add_product(1, square_at(directions + at, 0, n), square_at(part.loading_inverse.data(), 0, n),
                  square_at(&changes[at], 0, n));
    }
  }
  Vectors matrices(out.rows.packing(), entries);
  matrices.clear();
  for (size_t lane = 0; lane < out.lanes; ++lane)
    write_lane(&changes[lane * entries], entries, matrices, lane);

  // to += scale x matrix x from, where each lane has its own matrix.
  const auto add = [](double scale, auto matrix, const double* from, auto* to) VC_INLINE_LAMBDA {
    for (size_t a = 0; a < matrix.rows; ++a) {
      for (size_t b = 0; b < matrix.rows; ++b) to[a].add(scale * from[b], matrix(a, b));
    }
  };
  const double *x = response.predictions().as(static_cast<double*>(nullptr)),
               *r = response.rows.as(static_cast<double*>(nullptr));
  Vectors& effects = out.totals;
  effects.clear(), out.rows.clear();
  for (const Part& part : equations.parts()) {
    with_pack_and_size<1>(context.isa, effects.packing(), part.width, [&](auto tag, auto n) VC_INLINE_LAMBDA {
      for (size_t at = part.first; part.relationship && at < part.first + part.size(); at += n) {
        add(1, square_at(matrices.as(tag) + part.entry, 0, n), x + at, effects.as(tag) + at);
      }
    });
  }
  const MixedModel& model = equations.model();
  with_pack_and_size<1>(context.isa, effects.packing(), model.traits, [&](auto tag, auto n) VC_INLINE_LAMBDA {
    for (const RowTerm& term : equations.row_terms()) {
      for (size_t row = 0; row < model.rows; ++row) {
        add(term.scale[row], square_at(matrices.as(tag) + equations.entry_of(term, row), 0, n), r + row * n,
            out.rows.as(tag) + row * n);
      }
    }
  });
  equations.add_fitted(context, 1, effects, out.rows);
}

}  // namespace vc::detail
