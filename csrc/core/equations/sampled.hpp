// The sampled path: the equations are solved by iteration, and the traces come from simulated responses.
//
// A probe is a response y* = Z u* + e* with the model's covariance, made from seeded random signs. Its forms
// with itself have the traces as their expectations (Garcia-Cortes and others, 1992). With n probes, the
// error that they add to any estimate has a standard deviation of at most 1/sqrt(n) of its standard error.
#pragma once

#include "core/equations/gradients.hpp"
#include "core/equations/probe_errors.hpp"

namespace vc::detail {

class SampledSolver : public Solver {
 public:
  // The solver that suits the relationships: this one, or that of records.hpp if any has a surrogate.
  static std::unique_ptr<SampledSolver> of(DataMatrix& matrix);

  ByTerm error_covariances(const Context& context) override;
  const FixedErrors& fixed_errors() const;

 protected:
  explicit SampledSolver(DataMatrix& matrix) : Solver(matrix), gradients_(matrix) {}

  double least_variance() const override { return 1e-12; }
  double prepare(const Context& context) override;
  Accuracy accuracy(Purpose purpose, Thoroughness thoroughness, size_t lanes) const override;
  size_t packs_at_once(const Context& context) const override;
  void solve(const Context& context, const Batch& batch) override;
  std::vector<double> run_with_traces(const Context& context, const Request& request,
                                      std::vector<Task> first_tasks, std::vector<Task> tasks) override;
  void release_room() override { Solver::release_room(), workspaces_.clear(); }
  double stiffness() const { return stiffness_; }

 private:
  void simulate(const Context& context, const Signs& signs, Projection& probes) const;

  ConjugateGradients gradients_;
  std::vector<ConjugateGradients::Workspace> workspaces_;
  std::unique_ptr<ProbeErrors> errors_;  // of the probes kept at these matrices
  double stiffness_ = 1, score_tolerance_ = 0;
  bool needs_doubles_ = false;
};

}  // namespace vc::detail
