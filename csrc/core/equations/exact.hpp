// The exact path: the equations are factorised, and the traces are read from the inverse on the factor's
// pattern.
#pragma once

#include "core/equations/pattern.hpp"
#include "core/equations/solver.hpp"
#include "core/factor/cholesky.hpp"

namespace vc::detail {

class ExactSolver final : public Solver {
 public:
  // An unknown whose pivot is at most `least_pivot` is taken as absent.
  ExactSolver(const Context& context, DataMatrix& matrix, const Pattern& pattern,
              const Elimination& elimination, const Lapack& lapack, double least_pivot = 0);

  ByTerm error_covariances(const Context& context) override;
  // [unknown]: whether it is present. If one that is in the model is not, the solver has failed, unless it
  // was given a `least_pivot`.
  std::vector<std::uint8_t> independent() const;

 private:
  // A block of C between a node and one that is eliminated later.
  struct Later {
    const double* block;
    u32 place;                     // of the later node's first unknown
    u32 width : 31, is_owner : 1;  // the later node's, and whether it has the block's rows
  };

  double least_variance() const override { return 1e-20; }
  double prepare(const Context& context) override;
  Accuracy accuracy(Purpose purpose, Thoroughness thoroughness, size_t lanes) const override;
  size_t packs_at_once(const Context&) const override { return 8; }
  void solve(const Context& context, const Batch& batch) override;
  std::vector<double> run_with_traces(const Context& context, const Request& request,
                                      std::vector<Task> first_tasks, std::vector<Task> tasks) override;

  size_t place(size_t part, size_t level) const { return factor_.place(first_nodes_[part] + level); }
  void list_blocks();
  void fill_column(size_t j, double* column) const;
  double factorise(const Context& context);
  void need_inverse(const Context& context);
  Blocks inverse_on(const Context& context, size_t coupling, double* traces) const;
  Buffer<double> p_diagonal(const Context& context, double* traces);

  std::vector<size_t> first_nodes_;  // [part], and then their number
  Buffer<double> root_;
  Cholesky factor_;
  double least_pivot_, relationships_log_determinant_ = 0;
  Buffer<u32> unknown_at_;            // [place]
  std::vector<size_t> later_starts_;  // [node]
  Buffer<Later> later_;
  enum class State { empty, factor, inverse } state_ = State::empty;
};

}  // namespace vc::detail
