#include "core/equations/sampled.hpp"

#include <limits>

#include "core/equations/forms.hpp"
#include "core/equations/records.hpp"

namespace vc::detail {
namespace {

// A term's "stiffness" is 1 + how far a level's records outweigh its prior. Its effects can be traded against
// others' at that much less cost than the residual of the equations shows, so the tolerances shrink with it.
//
// The score of a term has a standard deviation of about sqrt(levels). The solves may leave this share of it,
// which moves an estimate by up to a tenth of what sampling does.
constexpr double kScoreError = 3e-3;
// The same for the other degrees of thoroughness, as multiples of that.
constexpr double kRoughScore = 4, kThoroughScore = 2e-11;
// The information is a difference that loses a factor of the stiffness. This is over its square.
constexpr double kInformationError = 5e-5;
// These are squares of relative errors, over the stiffness. The variance of a contrast has the square itself.
constexpr double kEffectsError = 1e-14, kContrastError = 1e-8;
// Beyond either of these, single precision would lose too much.
constexpr double kStiffestInFloats = 1e4, kMostRowsOfLevelInFloats = 1e5;
// And below this, a small variance would be lost beside the effects of groups.
constexpr double kLeastShareWithGroupsInFloats = 1e-2;
// More threads than this would only add the memory of their packs.
constexpr int kMostPacksAtOnce = 8;

}  // namespace

std::unique_ptr<SampledSolver> SampledSolver::of(DataMatrix& matrix) {
  if (matrix.equations().has_surrogates()) return std::make_unique<RecordsSolver>(matrix);
  return std::unique_ptr<SampledSolver>(new SampledSolver(matrix));
}

double SampledSolver::prepare(const Context&) {
  errors_.reset();
  gradients_.prepare();
  const std::vector<Part>& parts = equations_.parts();
  stiffness_ = 1, needs_doubles_ = false;
  double least = parts.size() > 1 ? std::numeric_limits<double>::max() : 1;
  for (size_t k = 1; k < parts.size(); ++k) {
    const Part& part = parts[k];
    double precision = 0;
    for (size_t level = part.groups(); level < part.levels; ++level) {
      const auto block = square_at(matrix_.diagonal(k).data(), level, part.width);
      for (size_t a = 0; a < part.width; ++a) precision += block(a, a);
    }
    const double levels = std::max<double>(part.levels, 1), stiffness = 1 + precision / levels;
    stiffness_ = std::max(stiffness_, stiffness);
    least = std::min(least, std::sqrt(levels) / stiffness);
    needs_doubles_ |= part.groups() && part.least_share < kLeastShareWithGroupsInFloats;
    needs_doubles_ |=
        stiffness > kStiffestInFloats || equations_.model().rows > kMostRowsOfLevelInFloats * levels;
  }
  score_tolerance_ = kScoreError * least;
  return std::numeric_limits<double>::quiet_NaN();
}

Solver::Accuracy SampledSolver::accuracy(Purpose purpose, Thoroughness thoroughness, size_t lanes) const {
  const bool thorough = thoroughness == Thoroughness::thorough;
  // Two vectors by themselves have a thread each.
  const Packing packing = lanes <= 2                                 ? Packing::one_double
                          : needs_doubles_ || thorough || lanes <= 4 ? Packing::four_doubles
                                                                     : Packing::eight_floats;
  const Tolerance in_full{{}, kEffectsError / stiffness_};
  switch (purpose) {
    case Purpose::effects:
      return {packing, in_full};
    case Purpose::contrasts:
      return {packing, {{}, kContrastError / stiffness_}};
    case Purpose::directions:
      return {packing, thorough ? in_full : Tolerance{{}, kInformationError / (stiffness_ * stiffness_)}};
    default:
      const bool rough = thoroughness == Thoroughness::rough && purpose == Purpose::probes;
      return {packing,
              {each_lane(score_tolerance_ * (thorough ? kThoroughScore
                                             : rough  ? kRoughScore
                                                      : 1)),
               0}};
  }
}

size_t SampledSolver::packs_at_once(const Context& context) const {
  return std::min(context.threads, kMostPacksAtOnce);
}

// A pedigree is swept in order, so a pack has one thread, and the packs share out the threads.
void SampledSolver::solve(const Context& context, const Batch& batch) {
  if (workspaces_.size() < batch.size()) workspaces_.resize(batch.size());
  std::vector<size_t> sweeps(batch.size());
  side_by_side(context, batch.size(), [&](const Context& inner, size_t i) {
    sweeps[i] =
        gradients_.solve(inner, batch[i]->totals, batch[i]->solutions, batch[i]->tolerance, workspaces_[i]);
  });
  for (const size_t each : sweeps) failed_ |= each == kMostSweeps;
}

// Leaves the unknowns v* in `spare`. The effects are Q S Q' times the draws, and that root of G moves
// smoothly with G. So a probe does too, and the search sees a smooth score.
void SampledSolver::simulate(const Context& context, const Signs& signs, Projection& probes) const {
  probes.spare.resize(probes.rows.packing(), equations_.unknowns());
  for (const Part& part : equations_.parts()) {
    const View unknowns = probes.spare + part.first;
    if (!part.relationship) {
      std::fill(unknowns.data, (unknowns + part.size()).data, 0);
      continue;
    }
    equations_.true_relationship(part).draw(context, {signs.seed, signs.first_lane, 2 * part.first},
                                            part.width, unknowns);
    if (part.width > 1)
      transform_levels(context, part.axes.data(), part.width, part.levels, unknowns, unknowns);
  }
  Signs{signs.seed, signs.first_lane, 1}.fill(context.isa, equations_.values(), probes.rows);
  equations_.colour_rows(context, probes.rows);
  equations_.to_effects(context, probes.spare, probes.totals);
  equations_.add_fitted(context, 1, probes.totals, probes.rows);
}

std::vector<double> SampledSolver::run_with_traces(const Context& context, const Request& request,
                                                   std::vector<Task> first_tasks, std::vector<Task> tasks) {
  require(request.first_probe % kMostLanes == 0 && request.probes % kMostLanes == 0 &&
              request.first_probe <= kMostProbes && request.probes <= kMostProbes - request.first_probe,
          "The probes come in eights, and there are at most 32.");
  const Accuracy wanted = accuracy(Purpose::probes, request.thoroughness, request.probes);
  const size_t each = lanes_of(wanted.packing), entries = equations_.entries();
  const bool keeps = request.probes && request.thoroughness != Thoroughness::rough;
  if (keeps && (!errors_ || request.first_probe == 0))
    errors_ = std::make_unique<ProbeErrors>(context, matrix_, gradients_);
  std::vector<double> traces(request.probes * entries);
  // A pack goes beside the response if it would otherwise be solved alone at the end, and could not share a
  // pass over a relationship with the others.
  const bool one_early = !first_tasks.empty() && !equations_.has_surrogates() &&
                         (tasks.size() + request.probes / each) % packs_at_once(context) == 1;
  for (size_t first = 0; first < request.probes; first += each) {
    const auto fill = [&, first](const Context& inner, Projection& pack) {
      simulate(inner, {request.seed, request.first_probe + first, 0}, pack);
    };
    const auto read = [&, first](const Context& inner, Projection& pack) {
      own_forms(inner, equations_, pack, &traces[first * entries]);
      if (keeps) errors_->find(inner, pack);
    };
    const auto keep = [&](const Context& inner, Projection& pack) {
      if (keeps) errors_->keep(inner, pack);
    };
    (first == 0 && one_early ? first_tasks : tasks).push_back({nullptr, each, wanted, fill, read, keep});
  }
  run(context, first_tasks);
  run(context, tasks);
  return traces;
}

const FixedErrors& SampledSolver::fixed_errors() const {
  require(errors_ && errors_->kept(), "No probe has been kept at these covariance matrices.");
  return errors_->fixed();
}

ByTerm SampledSolver::error_covariances(const Context& context) {
  fixed_errors();
  release_room();
  return errors_of_effects(errors_->of_parts(context), errors_->p_diagonal().data());
}

}  // namespace vc::detail
