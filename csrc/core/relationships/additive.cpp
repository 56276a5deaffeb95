#include "core/relationships/additive.hpp"

#include <cstring>

#include "core/equations/small.hpp"

namespace vc::detail {
namespace {

constexpr size_t kAnimalsAhead = 64;

// An unknown parent is the animal itself, with no share, which spares the sweeps a branch.
struct Parent {
  size_t place;
  double share;
};

VC_INLINE Parent parent_at(size_t place, size_t animal) {
  static constexpr double kShares[] = {0, 0.5};
  return {place, kShares[place != animal]};
}

}  // namespace

Additive::Additive(size_t animals, const Parents* parents, const double* mendelian, const double* diagonal,
                   ParentGroups given)
    : Relationship(animals, std::move(given)),
      parents_(parents),
      mendelian_(mendelian),
      diagonal_(diagonal),
      precisions_(animals, 0.0) {
  check_order(parents, animals);
  // With room for fetching ahead at either end.
  places_ = Buffer<u32>(2 * (animals + 2 * kAnimalsAhead), 0);
  for (size_t at = 0; at < 2 * animals; ++at) {
    const i32 parent = parents[at / 2].of[at % 2];
    places_[2 * kAnimalsAhead + at] = u32(parent < 0 ? at / 2 : parent);
  }
  for (size_t animal = groups().count; animal < animals; ++animal) {
    require(mendelian[animal] > 0 && std::isfinite(mendelian[animal]),
            "A Mendelian variance is not positive.");
    precisions_[animal] = 1 / mendelian[animal];
  }
  offspring_ = Groups(reinterpret_cast<const i32*>(parents), animals, 2, animals);
}

double Additive::log_determinant() const {
  LogProduct product;
  for (size_t animal = 0; animal < levels; ++animal) product.times(mendelian_[animal]);
  return product.value();
}

// Each animal adds c c' / D to A^-1, where c is 1 at the animal and -1/2 at each parent.
void Additive::inverse_row(size_t level, std::vector<Entry>& entries) const {
  // Field by field, since a copy of the whole would wait for them to be stored.
  const auto append = [&](u32 other, double value) {
    Entry& entry = entries.emplace_back();
    entry.level = other, entry.value = value;
  };
  const auto add = [&](u32 animal, double coefficient) {
    const double weight = coefficient * precisions_[animal];
    append(animal, weight);
    for (const i32 parent : parents_[animal].of) {
      if (parent >= 0) append(u32(parent), -weight / 2);
    }
  };
  add(u32(level), 1);
  for (u32 at = offspring_.starts[level]; at < offspring_.starts[level + 1]; ++at) {
    add(offspring_.items[at], -0.5);
  }
}

// Calls visit(animal, sire, dam, sum) for these animals, and returns the total of what it adds to the sums.
// The parents' entries of one or two vectors are fetched ahead.
template <bool kYoungestFirst, class P, class Size, class Visit>
VC_INLINE PerLane Additive::sweep(size_t begin, size_t end, Size width, const P* one, const P* other,
                                  Visit&& visit) const {
  constexpr size_t kEntriesInLine = 64 / sizeof(P);
  const u32* places = places_.data() + 2 * kAnimalsAhead;
  const u32* coming = kYoungestFirst ? places - 2 * kAnimalsAhead : places + 2 * kAnimalsAhead;
  PerLane total{};
  for (size_t done = 0; done < end - begin;) {
    P sum{};
    for (const size_t stop = std::min(end - begin, done + kShortSum); done < stop; ++done) {
      const size_t animal = kYoungestFirst ? end - 1 - done : begin + done;
      for (const size_t parent : {coming[2 * animal], coming[2 * animal + 1]}) {
        for (size_t a = 0; a < width; a += kEntriesInLine) {
          __builtin_prefetch(one + parent * width + a);
          if (other) __builtin_prefetch(other + parent * width + a);
        }
      }
      visit(animal, parent_at(places[2 * animal], animal), parent_at(places[2 * animal + 1], animal), sum);
    }
    sum.add_to(total);
  }
  return total;
}

// From the `first` animal on, an effect becomes the mean of the parents', and own(animal) times what it was.
template <class Own>
void Additive::descend(Isa isa, size_t first, size_t width, View effects, Own own) const {
  with_pack_and_size<1>(isa, effects.packing, width, [&](auto tag, auto n) VC_INLINE_LAMBDA {
    using P = Of<decltype(tag)>;
    P* u = effects.as(tag);
    sweep<false, P>(first, levels, n, u, nullptr,
                    [&](size_t animal, Parent sire, Parent dam, P&) VC_INLINE_LAMBDA {
                      for (size_t a = 0; a < n; ++a) {
                        P effect{};
                        effect.add(own(animal), u[animal * n + a]);
                        effect.add(sire.share, u[sire.place * n + a]);
                        effect.add(dam.share, u[dam.place * n + a]);
                        u[animal * n + a].values = effect.values;
                      }
                    });
  });
}

void Additive::colour(Isa isa, size_t width, View effects) const {
  descend(isa, 0, width, effects, [&](size_t animal) { return std::sqrt(mendelian_[animal]); });
}

void Additive::share_groups(Isa isa, size_t width, View effects) const {
  if (groups().count) descend(isa, groups().count, width, effects, [](size_t) { return 0.0; });
}

// Colleau (2002): each animal hands half of its value up to each parent, and the result is coloured twice.
void Additive::multiply(const Context& context, const Product& product) const {
  const size_t width = product.width;
  const std::vector<View>&in = product.in, &out = product.out;
  parallel_for(context.sized_for(levels), in.size(), [&](size_t i, int) {
    std::memcpy(out[i].data, in[i].data, levels * width * bytes_of(in[i].packing));
    with_pack_and_size<1>(context.isa, out[i].packing, width, [&](auto tag, auto n) VC_INLINE_LAMBDA {
      using P = Of<decltype(tag)>;
      P* z = out[i].as(tag);
      sweep<true, P>(0, levels, n, z, nullptr,
                     [&](size_t animal, Parent sire, Parent dam, P&) VC_INLINE_LAMBDA {
                       for (size_t a = 0; a < n; ++a) {
                         const P value = z[animal * n + a];
                         z[sire.place * n + a].add(sire.share, value);
                         z[dam.place * n + a].add(dam.share, value);
                         z[animal * n + a].set(std::sqrt(mendelian_[animal]), value);
                       }
                     });
    });
    colour(context.isa, width, out[i]);
  });
}

PerLane Additive::add_inverse_product(Isa isa, LevelRange range, View p_view, View q_view) const {
  PerLane total{};
  with_pack_and_size<kWidestKnown>(isa, p_view.packing, range.width, [&](auto tag, auto n) VC_INLINE_LAMBDA {
    using P = Of<decltype(tag)>;
    P *p = p_view.as(tag), *q = q_view.as(tag);
    const double* precisions = precisions_.data();
    const auto visit = [=](size_t animal, Parent sire, Parent dam, P& sum) VC_INLINE_LAMBDA {
      const double precision = precisions[animal];
      for (size_t a = 0; a < n; ++a) {
        P sampling = p[animal * n + a], weighted;
        sampling.add(-sire.share, p[sire.place * n + a]);
        sampling.add(-dam.share, p[dam.place * n + a]);
        weighted.set(precision, sampling);
        sum.add(weighted, sampling);
        q[animal * n + a].add(weighted);
        q[sire.place * n + a].add(-sire.share, weighted);
        q[dam.place * n + a].add(-dam.share, weighted);
      }
    };
    total = sweep<false, P>(range.begin, range.end, n, p, q, visit);
  });
  return total;
}

// The animals are eliminated from the youngest up, as if mates were independent. That is exact without
// records, and keeps the depth of the pedigree from slowing the iteration. An animal whose records and
// offspring give it the precision B, with m = 1 / D, leaves (m - m^2 (m + B)^-1) / 4 on each parent.
void Additive::invert_pivots(size_t width, double* blocks) const {
  with_size<kWidestKnown>(width, [&](auto n) {
    for (size_t animal = levels; animal--;) {
      for (const i32 parent : parents_[animal - std::min(animal, kAhead)].of) {
        __builtin_prefetch(square_at(blocks, std::max(parent, 0), n).data);
      }
      const auto pivot = square_at(blocks, animal, n);
      const double m = precisions_[animal];
      for (size_t a = 0; a < n; ++a) pivot(a, a) += m;
      invert_small(pivot);
      // One parent, or one group, on both sides has the whole of it.
      const double share = parents_[animal].of[0] == parents_[animal].of[1] ? m / 2 : m / 4;
      for (const i32 parent : parents_[animal].of) {
        if (parent < 0) continue;
        const auto above = square_at(blocks, parent, n);
        for (size_t a = 0; a < n; ++a) {
          for (size_t b = 0; b < n; ++b) above(a, b) += share * ((a == b) - m * pivot(a, b));
        }
      }
    }
  });
}

// Each animal hands its share up to its parents, and then takes its share of their mean back.
PerLane Additive::precondition(Isa isa, size_t width, const double* pivots, View z_view) const {
  PerLane total{};
  with_pack_and_size<kWidestKnown>(isa, z_view.packing, width, [&](auto tag, auto n) VC_INLINE_LAMBDA {
    using P = Of<decltype(tag)>;
    P* z = z_view.as(tag);
    const double* precisions = precisions_.data();
    auto held = scratch<P>(n);
    const auto up = [&](size_t animal, Parent sire, Parent dam, P& sum) VC_INLINE_LAMBDA {
      const double precision = precisions[animal];
      add_applied(1, square_at(pivots, animal, n), z + animal * n, held.data());
      for (size_t a = 0; a < n; ++a) {
        const P solution{held[a].values};
        held[a] = P{};
        sum.add(z[animal * n + a], solution);
        z[animal * n + a].values = solution.values;
        z[sire.place * n + a].add(sire.share * precision, solution);
        z[dam.place * n + a].add(dam.share * precision, solution);
      }
    };
    total = sweep<true, P>(0, levels, n, z, nullptr, up);
    const auto down = [&](size_t animal, Parent sire, Parent dam, P&) VC_INLINE_LAMBDA {
      const double precision = precisions[animal];
      for (size_t a = 0; a < n; ++a) {
        held[a].set(sire.share * precision, z[sire.place * n + a]);
        held[a].add(dam.share * precision, z[dam.place * n + a]);
      }
      add_applied(1, square_at(pivots, animal, n), held.data(), z + animal * n);
    };
    sweep<false, P>(0, levels, n, z, nullptr, down);
  });
  return total;
}

}  // namespace vc::detail
