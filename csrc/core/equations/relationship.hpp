// The relationship matrix K of one random effect, through the entries of its inverse.
#pragma once

#include "core/support/runtime.hpp"

namespace vc::detail {

using i32 = std::int32_t;

// Items grouped by a key: those with the key k are items[starts[k]] to items[starts[k + 1]].
struct Groups {
  Buffer<u32> starts, items;

  Groups() = default;
  // Item i has the keys keys[i * each] to keys[i * each + each - 1]. A negative key is none.
  Groups(const i32* keys, size_t count, size_t each, size_t bound);
};

// The arrays belong to the caller. With none of them, K = I.
struct Relationship {
  u32 first = 0, levels = 0;  // its nodes
  // A pedigree: K^-1 = (I - T)' D^-1 (I - T), where T has a half for each known parent (Henderson 1976).
  const i32* parents = nullptr;  // [animal][2], -1 if unknown, each before its offspring
  const double* mendelian = nullptr;
  Groups offspring;
  // Or K^-1 itself, by compressed rows.
  const i32* starts = nullptr;
  const i32* columns = nullptr;
  const double* values = nullptr;
  // Or neither, and a solver is given a root of K.
  bool rooted = false;
  // Whether the next relationship's effects are correlated with these, as a dam's are with a calf's.
  bool paired = false;

  // Calls entry(node, value) for parts that add up to this node's row of K^-1.
  template <class Entry>
  void visit(u32 node, Entry&& entry) const {
    const u32 level = node - first;
    if (parents) {
      // An animal adds c c' / D, where c is 1 at the animal and -1/2 at each parent.
      const auto add = [&](u32 animal, double own) {
        const double weight = own / mendelian[animal];
        entry(first + animal, weight);
        for (const i32 parent : {parents[2 * size_t{animal}], parents[2 * size_t{animal} + 1]}) {
          if (parent >= 0) entry(first + parent, -weight / 2);
        }
      };
      add(level, 1);
      for (u32 at = offspring.starts[level]; at < offspring.starts[level + 1]; ++at) {
        add(offspring.items[at], -0.5);
      }
    } else if (starts) {
      for (i32 at = starts[level]; at < starts[level + 1]; ++at) entry(first + columns[at], values[at]);
    } else if (!rooted) {
      entry(node, 1.0);
    }
  }
};

}  // namespace vc::detail
