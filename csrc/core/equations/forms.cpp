#include "core/equations/forms.hpp"

namespace vc::detail {
namespace {

// Which lanes of the left side go with those of the right.
enum class Pairing {
  own,   // each with itself
  one,   // the only one, with each
  every  // each with each
};

// Gives what multiplies each entry of the right side, whose packs are P.
template <Pairing kPairing, class P>
VC_INLINE auto left_side(const Vectors& vectors, P* tag, [[maybe_unused]] size_t lane) {
  if constexpr (kPairing == Pairing::own) {
    return [x = vectors.as(tag)](size_t at) VC_INLINE_LAMBDA -> const P& { return x[at]; };
  } else if constexpr (kPairing == Pairing::one) {
    return [x = vectors.as(static_cast<double*>(nullptr))](size_t at) VC_INLINE_LAMBDA { return x[at]; };
  } else {
    return [x = vectors.as(tag), lane](size_t at) VC_INLINE_LAMBDA { return x[at].lane(lane); };
  }
}

// Where the forms of two sides go: out[left lane][right lane][entry].
struct FormsTable {
  double* out;
  size_t left_lanes, right_lanes, entries;
  size_t apart;  // from one left lane to the next

  double* of(size_t left_lane) const { return out + left_lane * apart; }
  // Adds sums of `count` entries from `first` on, and clears them.
  template <class P>
  VC_INLINE void take(P* sums, size_t first, size_t count, size_t left_lane) const {
    for (size_t at = 0; at < count; ++at) {
      for (size_t lane = 0; lane < right_lanes; ++lane)
        of(left_lane)[lane * entries + first + at] += sums[at].lane(lane);
      sums[at] = P{};
    }
  }
};

// Lambda'^-1 x the sum over the levels of x (Z'P y)'.
template <Pairing kPairing>
void write_forms_of_part(Isa isa, const Part& part, const Projection& left, const Projection& right,
                         const FormsTable& table) {
  with_pack_and_size<1>(isa, right.rows.packing(), part.width, [&](auto tag, auto n) VC_INLINE_LAMBDA {
    const auto* totals = right.totals.as(tag);
    auto sums = scratch<Of<decltype(tag)>>(times(n, n));
    for (size_t begin = 0; begin < part.levels; begin += kShortSum) {
      const size_t end = part.first + std::min(part.levels, begin + kShortSum) * n;
      for (size_t l = 0; l < table.left_lanes; ++l) {
        const auto x = left_side<kPairing>(left.predictions(), tag, l);
        for (size_t at = part.first + begin * n; at < end; at += n) {
          for (size_t a = 0; a < n; ++a) {
            for (size_t b = 0; b < n; ++b) sums[a * n + b].add(x(at + a), totals[at + b]);
          }
        }
        table.take(sums.data(), part.entry, n * n, l);
      }
    }
  });
  const size_t n = part.width;
  for (size_t l = 0; l < table.left_lanes; ++l) {
    for (size_t lane = 0; lane < table.right_lanes; ++lane) {
      const auto forms = square_at(table.of(l) + lane * table.entries + part.entry, 0, n);
      const std::vector<double> among_unknowns(forms.data, forms.data + n * n);
      std::fill_n(forms.data, n * n, 0.0);
      add_product(1, square_at(part.loading_inverse.data(), 0, n), square_at(among_unknowns.data(), 0, n),
                  forms);
    }
  }
}

// The sum over the rows of scale x (P y) (P y)'.
template <Pairing kPairing>
void write_forms_of_rows(Isa isa, const Equations& equations, const RowTerm& term, const Projection& left,
                         const Projection& right, const FormsTable& table) {
  const MixedModel& model = equations.model();
  with_pack_and_size<1>(isa, right.rows.packing(), model.traits, [&](auto tag, auto n) VC_INLINE_LAMBDA {
    using P = Of<decltype(tag)>;
    const P* b = right.rows.as(tag);
    const double* scale = term.scale.data();
    const bool has_classes = !term.column && table.entries - term.entry > n * n;
    std::vector<P> by_class(has_classes ? table.entries - term.entry : 0, P{});
    auto sums = scratch<P>(times(n, n)), more = scratch<P>(times(n, n));
    for (size_t begin = 0; begin < model.rows; begin += kShortSum) {
      const size_t end = std::min(model.rows, begin + kShortSum);
      for (size_t l = 0; l < table.left_lanes; ++l) {
        const auto a = left_side<kPairing>(left.rows, tag, l);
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
          table.take(by_class.data(), term.entry, by_class.size(), l);
          continue;
        }
        // Two sums take turns, since each row would otherwise wait for the last.
        for (size_t row = begin; row + 1 < end; row += 2)
          add_row(row, sums.data()), add_row(row + 1, more.data());
        if ((end - begin) % 2) add_row(end - 1, sums.data());
        table.take(more.data(), term.entry, n * n, l);
        table.take(sums.data(), term.entry, n * n, l);
      }
    }
  });
}

template <Pairing kPairing>
void write_forms(const Context& context, const Equations& equations, const Projection& left,
                 const Projection& right, double* out, size_t apart = 0) {
  const FormsTable table{out, kPairing == Pairing::every ? left.lanes : 1, right.lanes, equations.entries(),
                         apart};
  for (size_t l = 0; l < table.left_lanes; ++l) std::fill_n(table.of(l), right.lanes * table.entries, 0.0);
  for (const Part& part : equations.parts()) {
    if (part.relationship) write_forms_of_part<kPairing>(context.isa, part, left, right, table);
  }
  for (const RowTerm& term : equations.row_terms())
    write_forms_of_rows<kPairing>(context.isa, equations, term, left, right, table);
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
