// The core's one interface to a mixed model. At given covariance matrices it gives the restricted likelihood,
// its score and its average information, the solutions, and their error covariances.
//
// With P = V^-1 - V^-1 X (X'V^-1 X)^- X'V^-1, and F the columns dV P y (Gilmour, Thompson and Cullis 1995):
//
//   -2 log L = log |V| + log |X'V^-1 X| + y'P y + (N - rank X) log 2 pi
//   2 score = y'P dV P y - tr(P dV)
//   2 average information = F'P F
//
// V is linear in the entries of the matrices. So all of these come from one kind of sum, the "forms" of two
// responses a and b, which are a'P dV P b for each entry: (Z'P a)' K (Z'P b) for a term's matrix.
//
// A path says how the equations are solved and where the traces come from: see exact.hpp and sampled.hpp.
#pragma once

#include "core/equations/data_matrix.hpp"

namespace vc::detail {

// With r the residual of the equations and M the preconditioner, a lane has converged once r' M^-1 r is at
// most `absolute`, or `relative` times its first value. That sum is in the units of twice the log likelihood.
struct Tolerance {
  PerLane absolute{};
  double relative = 0;
};

// Some responses y, and what the equations make of them.
struct Projection {
  Vectors rows;       // y, and afterwards P y
  Vectors totals;     // contrasts l, which are added to W' Omega y; and afterwards W'P y
  Vectors solutions;  // x
  Vectors ungrouped;  // x less the shares of any groups of unknown parents; empty if there are none
  Vectors spare;      // for the task's own use
  size_t lanes = 1;   // in use. The others are zero.
  Tolerance tolerance;
  bool has_rows = true, has_contrasts = false;  // what is given; the other is zero
  bool wants_residuals = true;                  // otherwise only the solutions are of use afterwards

  // Lambda' K Z'P y, for each term.
  const Vectors& predictions() const { return ungrouped.size() ? ungrouped : solutions; }
};

// How far an iteration goes. The exact path always goes all the way.
enum class Thoroughness {
  rough,    // finds the neighbourhood of the maximum
  usual,    // leaves errors far below those of sampling, and keeps the probes for the error covariances
  thorough  // nearly to rounding
};

struct Request {
  const double* y = nullptr;           // [row][trait]; null for the traces alone
  const double* directions = nullptr;  // [direction][entry], each with symmetric matrices
  size_t direction_count = 0;
  Thoroughness thoroughness = Thoroughness::usual;
  // The probes to simulate, from a multiple of eight. The exact path gives one row of traces for any but
  // none.
  size_t first_probe = 0, probes = 0;
  u64 seed = 0;
};

constexpr size_t kMostProbes = 32;

struct Evaluation {
  double log_likelihood = 0;        // NaN on the sampled path
  std::vector<double> quadratics;   // [entry]: y'P dV P y
  std::vector<double> traces;       // [probe][entry]: tr(P dV), or each probe's estimate of it
  std::vector<double> information;  // [direction][direction]

  // [entry]: matrices S such that log L changes by the sum of tr(S dG), with the probes' mean for the traces.
  std::vector<double> score() const;
};

// [level][effect] of the fixed effects and then of each term; or for errors, [level][effect][effect].
using ByTerm = std::vector<Buffer<double>>;

// Linear functions of the effects, by compressed rows. The effects are numbered as the unknowns are.
struct Contrasts {
  size_t count = 0;
  const std::int64_t *starts = nullptr, *effects = nullptr;
  const double* values = nullptr;
};

// It has one state, so one thread may use it at a time. The matrix must outlive it.
class Solver {
 public:
  explicit Solver(DataMatrix& matrix) : matrix_(matrix), equations_(matrix.equations()) {}
  virtual ~Solver() = default;

  const Equations& equations() const { return equations_; }

  // Sets the covariance matrices. Unless that fails, the other functions then work at them.
  void move_to(const Context& context, const double* entries);
  // Whether these matrices are inadmissible, or the equations could not be solved at them.
  bool failed() const { return failed_; }

  Evaluation evaluate(const Context& context, const Request& request);
  // [p][q][entry]: the forms of the columns p and q of F, from the last evaluation that had a response.
  std::vector<double> direction_forms(const Context& context) const;

  // The estimates and predictions from y[row][trait], solved in full. `residuals`, if given, receives P y.
  // Some contrasts may be solved for beside them, as by `contrast_covariances`, which uses idle threads.
  ByTerm effects(const Context& context, const double* y, double* residuals, const Contrasts& solved = {},
                 const Contrasts& others = {}, double* covariances = nullptr);
  // The covariances of the errors in those, level by level. The sampled path takes them from the probes that
  // it has kept at these matrices.
  virtual ByTerm error_covariances(const Context& context) = 0;
  // [contrast][other]: the covariances of the errors in two sets of contrasts, of which the first is solved
  // for. `forms`, if given, receives [contrast][contrast][entry]. For contrasts of fixed effects, those are
  // the derivatives of their covariances.
  std::vector<double> contrast_covariances(const Context& context, const Contrasts& solved,
                                           const Contrasts& others, std::vector<double>* forms);

 protected:
  enum class Purpose { response, directions, probes, effects, contrasts };
  struct Accuracy {
    Packing packing;
    Tolerance tolerance;
  };
  // One pack of responses. `fill` and `read` run beside those of other packs, and `keep` alone and in order.
  struct Task {
    using Step = std::function<void(const Context&, Projection&)>;
    Projection* place;  // null if it need not outlast the task
    size_t lanes;
    Accuracy accuracy;
    Step fill, read, keep;
  };
  using Batch = std::vector<Projection*>;

  // The least eigenvalue of a G, as a share of the residual variance.
  virtual double least_variance() const = 0;
  // Takes up the assembled equations, and returns log |C| + the sum over the terms of width x log |K|.
  virtual double prepare(const Context& context) = 0;
  virtual Accuracy accuracy(Purpose purpose, Thoroughness thoroughness, size_t lanes) const = 0;
  virtual size_t packs_at_once(const Context& context) const = 0;
  // solutions = C^-1 totals, which it may overwrite.
  virtual void solve(const Context& context, const Batch& batch) = 0;
  // Runs the first tasks and then the others, and gives the traces without the empty rows' part.
  virtual std::vector<double> run_with_traces(const Context& context, const Request& request,
                                              std::vector<Task> first_tasks, std::vector<Task> tasks) = 0;
  // From responses to their solutions and residuals.
  virtual void project(const Context& context, const Batch& batch);

  // Frees the room for solving, which is most of the memory, before the results take theirs.
  virtual void release_room() { spare_.clear(); }

  void require_usable() const;
  void run(const Context& context, const std::vector<Task>& tasks);
  // Calls body(context, i) for each of `count` packs, which share out the threads.
  void side_by_side(const Context& context, size_t count,
                    const std::function<void(const Context&, size_t)>& body) const;
  // The errors' covariances among the effects, from those among the unknowns of each part, and from the
  // blocks [row][trait][trait] on the diagonal of P, which only an absorbed term needs.
  ByTerm errors_of_effects(ByTerm of_parts, const double* p_diagonal) const;

  DataMatrix& matrix_;
  const Equations& equations_;
  bool failed_ = true;

 private:
  void take_off_groups(const Context& context, Projection& pack) const;
  Task response_task(const double* y, const Accuracy& accuracy);
  std::vector<Task> contrast_tasks(const Contrasts& solved, const Contrasts& others,
                                   std::vector<Projection>* kept, double* covariances);

  double log_determinant_ = 0;
  Projection response_;
  std::vector<Projection> directions_, spare_;
};

}  // namespace vc::detail
