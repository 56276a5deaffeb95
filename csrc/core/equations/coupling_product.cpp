#include "core/equations/coupling_product.hpp"

namespace vc::detail {
namespace {

// As `add_coupled`, in one loop over the blocks.
template <bool kToOwner, bool kToOther, class P, class Rows, class Columns>
VC_INLINE void add_listed(const CouplingProduct& product, LevelRange range, P* tag, Rows rows,
                          Columns columns, PerLane& total) {
  const u32 *owners = product.coupling.owners.data(), *neighbours = product.coupling.neighbours.data();
  const double *blocks = product.blocks, factor = product.factor;
  const P *p_owner = product.p.owner.as(tag), *p_other = product.p.other.as(tag);
  P *q_owner = product.q.owner.as(tag), *q_other = product.q.other.as(tag);
  auto image = scratch<P>(rows);
  [[maybe_unused]] const size_t last = product.coupling.blocks() - 1;
  for (size_t at = product.coupling.starts[range.begin], end = product.coupling.starts[range.end];
       at < end;) {
    P dot{};
    for (const size_t stop = std::min(end, at + kShortSum); at < stop; ++at) {
      const size_t own = owners[at] * rows, other = neighbours[at] * columns;
      const auto block = block_at(blocks, at, rows, columns);
      if constexpr (sizeof(P) > sizeof(double)) {
        const size_t ahead = std::min(at + 2 * kAhead, last);
        __builtin_prefetch((kToOwner ? q_owner : p_owner) + owners[ahead] * rows);
        if constexpr (kToOwner) __builtin_prefetch(p_other + neighbours[ahead] * columns);
        if constexpr (kToOther) __builtin_prefetch(q_other + neighbours[ahead] * columns);
      }
      if constexpr (kToOwner) {
        add_applied(factor, block, p_other + other, image.data());
        for (size_t a = 0; a < rows; ++a) {
          if constexpr (kToOther) dot.add(p_owner[own + a], image[a]);
          q_owner[own + a].add(std::exchange(image[a], P{}));
        }
      }
      if constexpr (kToOther) add_applied(factor, block.transposed(), p_owner + own, q_other + other);
    }
    dot.add_to(total);
  }
}

}  // namespace

PerLane add_coupled(Isa isa, const CouplingProduct& product, LevelRange range) {
  PerLane total{};
  const auto run = [&](auto rows, auto columns) {
    with_pack(isa, product.p.owner.packing, [&](auto tag) VC_INLINE_LAMBDA {
      using P = Of<decltype(tag)>;
      if (!product.coupling.owners.empty()) {
        if (!product.q.owner.data) return add_listed<false, true>(product, range, tag, rows, columns, total);
        if (!product.q.other.data) return add_listed<true, false>(product, range, tag, rows, columns, total);
        return add_listed<true, true>(product, range, tag, rows, columns, total);
      }
      const size_t* starts = product.coupling.starts.data();
      const u32* neighbours = product.coupling.neighbours.data();
      const size_t last = product.coupling.blocks() - 1;
      const double *blocks = product.blocks, factor = product.factor;
      P *p_owner = product.p.owner.as(tag), *p_other = product.p.other.as(tag);
      P *q_owner = product.q.owner.as(tag), *q_other = product.q.other.as(tag);
      auto scaled = scratch<P>(rows), sum = scratch<P>(rows);
      P dot{};
      for (size_t level = range.begin; level < range.end; ++level) {
        for (size_t a = 0; a < rows; ++a) scaled[a].set(factor, p_owner[level * rows + a]);
        for (size_t at = starts[level], end = starts[level + 1]; at < end;) {
          for (const size_t stop = std::min(end, at + kShortSum); at < stop; ++at) {
            const size_t ahead = neighbours[std::min(at + kAhead / 2, last)] * columns;
            const size_t other = neighbours[at] * columns;
            const auto block = block_at(blocks, at, rows, columns);
            if (q_owner) {
              __builtin_prefetch(p_other + ahead);
              add_applied(1, block, p_other + other, sum.data());
            }
            if (q_other) {
              __builtin_prefetch(q_other + ahead);
              add_applied(1, block.transposed(), scaled.data(), q_other + other);
            }
          }
          for (size_t a = 0; q_owner && a < rows; ++a) {
            dot.add(scaled[a], sum[a]);
            q_owner[level * rows + a].add(factor, std::exchange(sum[a], P{}));
          }
        }
      }
      dot.add_to(total);
    });
  };
  if (!product.coupling.blocks()) return total;
  with_size<kWidestKnown>(range.width, [&](auto rows) {
    if constexpr (!std::is_same_v<decltype(rows), size_t>) {
      if (product.other_width == 1) return run(rows, Known<1>{});
      if (product.other_width == rows) return run(rows, rows);
    }
    run(range.width, product.other_width);
  });
  return total;
}

}  // namespace vc::detail
