// The sampled path: the equations are solved by iteration, and the traces come from simulated responses.
//
// A probe is a response y* = Z u* + e* with the model's covariance, made from seeded random signs. The sums
// of `sums_size` on it have the expectations that the score needs (Garcia-Cortes and others, 1992). With n
// probes, the error that they add to any estimate is at most 1/sqrt(n) of its standard error.
#pragma once

#include "core/equations/gradients.hpp"

namespace vc::detail {

constexpr size_t kMostProbes = 32;

// Some of a seed's probes, an even number of them.
struct Draw {
  u64 seed;
  size_t first, count;
  Tolerance tolerance;
  bool precise;  // otherwise sixteen at once are solved in single precision
  bool keep;     // whether their errors go towards `error_covariances`
  bool of_rows;  // and those of the rows too
};

// The relationships must be pedigrees or identities.
class SampledSolver {
 public:
  explicit SampledSolver(const Equations& equations) : equations_(equations) {}

  // Takes up the equations as they now stand, and forgets the probes solved before.
  void prepare();
  // Solves in place for x[lane][node][trait]. `precise` is as in a Draw.
  void solve(const Context& context, size_t lanes, double* x, Tolerance tolerance, bool precise);
  // [probe][sum].
  std::vector<double> sums(const Context& context, const Draw& draw);
  // Estimates from the probes that were kept.
  ErrorCovariances error_covariances() const;

  size_t sweeps() const { return sweeps_; }
  bool failed() const { return failed_; }

 private:
  template <class P, class Size>
  friend class Probes;
  template <class Solve>
  void side_by_side(const Context& context, size_t packs, Solve&& solve);

  const Equations& equations_;
  Buffer<double> pivots_;
  size_t sweeps_ = 0;
  bool failed_ = false;
  // Sums over the probes kept: the errors' products, and those of each node's error given all the others.
  size_t kept_ = 0;
  ErrorCovariances products_;
  std::vector<double> conditional_;
  std::vector<double> solved_pairs_;  // as products_.pairs, of the solutions
};

// C_jj^-1 for one node, with its prior.
template <class Size>
void own_inverse(const Equations& equations, Size n, u32 node, double* out) {
  std::copy_n(&equations.diagonal()[node * n * n], n * n, out);
  if (const Relationship* k = equations.model().relationship(node)) {
    k->visit(node, [&](u32 other, double value) {
      for (size_t t = 0; t < n && other == node; ++t) out[t * n + t] += value;
    });
  }
  invert_small(n, out);
}

}  // namespace vc::detail
