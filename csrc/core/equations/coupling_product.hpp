// The product of a pack of vectors with the blocks between two parts of the equations.
#pragma once

#include "core/equations/data_matrix.hpp"

namespace vc::detail {

// The entries of one vector at a coupling's owner and at its other part.
struct Ends {
  View owner, other;
};

struct CouplingProduct {
  const Coupling& coupling;
  const double* blocks;  // B
  size_t other_width;
  double factor;
  Ends p, q;  // an end of q that has no data is left alone
};

// q.owner += factor B p.other and q.other += factor B' p.owner. If it does both, returns what the first adds
// to p'q.
PerLane add_coupled(Isa isa, const CouplingProduct& product, LevelRange range);

}  // namespace vc::detail
