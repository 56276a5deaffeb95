#include "core/equations/solver.hpp"

#include <atomic>
#include <numeric>

#include "core/equations/forms.hpp"

namespace vc::detail {
namespace {

constexpr double kLogTwoPi = 1.8378770664093453;

double* doubles_of(const Vectors& single) { return single.as(static_cast<double*>(nullptr)); }

void check_contrasts(const Contrasts& contrasts, size_t unknowns) {
  if (!contrasts.count) return;
  const auto *starts = contrasts.starts, *effects = contrasts.effects;
  require(starts[0] == 0 && std::is_sorted(starts, starts + contrasts.count + 1) &&
              std::all_of(effects, effects + starts[contrasts.count], [&](size_t j) { return j < unknowns; }),
          "A contrast names an effect that is out of range.");
}

}  // namespace

std::vector<double> Evaluation::score() const {
  const size_t entries = quadratics.size(), probes = entries ? traces.size() / entries : 0;
  std::vector<double> result(entries);
  for (size_t at = 0; at < entries; ++at) {
    double trace = 0;
    for (size_t probe = 0; probe < probes; ++probe) trace += traces[probe * entries + at] / probes;
    result[at] = (quadratics[at] - trace) / 2;
  }
  return result;
}

void Solver::move_to(const Context& context, const double* entries) {
  failed_ = true;
  for (Projection& each : directions_) each.lanes = 0;
  log_determinant_ = matrix_.set_covariances(context, entries, least_variance());
  if (std::isnan(log_determinant_)) return;
  try {
    failed_ = false;
    log_determinant_ += prepare(context);
  } catch (...) {
    failed_ = true;
    throw;
  }
}

void Solver::require_usable() const {
  require(!failed_, "The equations cannot be solved at these covariance matrices, or none have been set.");
}

void Solver::side_by_side(const Context& context, size_t count,
                          const std::function<void(const Context&, size_t)>& body) const {
  Context outer = context.sized_for(equations_.unknowns() + equations_.values());
  outer.threads = int(std::clamp<size_t>(count, 1, outer.threads));
  std::atomic<bool> stopped{false};
  parallel_for(outer, count, [&](size_t pack, int worker) {
    Context inner = context;
    inner.threads /= outer.threads;
    if (worker) inner.poll = [&] { require(!stopped, "Another thread has stopped."); };
    try {
      body(inner, pack);
    } catch (...) {
      // The first failure is the one to report.
      if (!stopped.exchange(true) || !worker) throw;
    }
  });
}

// P y = Omega (y - W Lambda x), where x solves the equations.
void Solver::project(const Context& context, const Batch& batch) {
  side_by_side(context, batch.size(), [&](const Context& inner, size_t i) {
    Projection& pack = *batch[i];
    if (!pack.has_contrasts) pack.totals.clear();
    if (pack.has_rows) equations_.add_totals(inner, pack.rows, true, pack.totals);
    equations_.to_right_side(inner, pack.totals);
  });
  solve(context, batch);
  side_by_side(context, batch.size(), [&](const Context& inner, size_t i) {
    Projection& pack = *batch[i];
    if (!pack.wants_residuals) return;
    if (!pack.has_rows) pack.rows.clear();
    equations_.to_effects(inner, pack.solutions, pack.totals);
    equations_.add_fitted(inner, -1, pack.totals, pack.rows, true);
    pack.totals.clear();
    equations_.add_totals(inner, pack.rows, false, pack.totals);
  });
}

// In exact arithmetic the groups would cancel from the forms. But where a variance is small they dwarf the
// rest.
void Solver::take_off_groups(const Context& context, Projection& pack) const {
  const std::vector<Part>& parts = equations_.parts();
  if (std::none_of(parts.begin(), parts.end(), [](const Part& part) { return part.groups(); })) return;
  pack.ungrouped.resize(pack.solutions.packing(), equations_.unknowns());
  pack.ungrouped.clear();
  for (const Part& part : parts) {
    if (!part.groups()) continue;
    const View shares = pack.ungrouped + part.first;
    add_scaled(context.isa, each_lane(-1), pack.solutions + part.first, part.groups() * part.width, shares);
    part.relationship->share_groups(context.isa, part.width, shares);
  }
  add_scaled(context.isa, each_lane(1), pack.solutions, equations_.unknowns(), pack.ungrouped);
}

void Solver::run(const Context& context, const std::vector<Task>& tasks) {
  const size_t at_once = packs_at_once(context);
  if (spare_.size() < at_once) spare_.resize(at_once);
  for (size_t first = 0; first < tasks.size(); first += at_once) {
    const Task* wave = &tasks[first];
    Batch batch;
    for (size_t i = 0, spares = 0; i < std::min(at_once, tasks.size() - first); ++i) {
      Projection& pack = *batch.emplace_back(wave[i].place ? wave[i].place : &spare_[spares++]);
      const Packing packing = wave[i].accuracy.packing;
      pack.rows.resize(packing, equations_.values());
      pack.totals.resize(packing, equations_.unknowns());
      pack.solutions.resize(packing, equations_.unknowns());
      pack.lanes = wave[i].lanes, pack.tolerance = wave[i].accuracy.tolerance;
      pack.has_rows = pack.wants_residuals = true, pack.has_contrasts = false;
    }
    side_by_side(context, batch.size(),
                 [&](const Context& inner, size_t i) { wave[i].fill(inner, *batch[i]); });
    project(context, batch);
    side_by_side(context, batch.size(), [&](const Context& inner, size_t i) {
      if (batch[i]->wants_residuals) take_off_groups(inner, *batch[i]);
      if (wave[i].read) wave[i].read(inner, *batch[i]);
    });
    for (size_t i = 0; i < batch.size(); ++i) {
      if (wave[i].keep) wave[i].keep(context, *batch[i]);
    }
  }
}

Solver::Task Solver::response_task(const double* y, const Accuracy& accuracy) {
  const auto fill = [this, y](const Context&, Projection& pack) {
    write_lane(y, equations_.values(), pack.rows, 0);
  };
  return {&response_, 1, accuracy, fill, nullptr, nullptr};
}

Evaluation Solver::evaluate(const Context& context, const Request& request) {
  require_usable();
  const size_t entries = equations_.entries(), count = request.y ? request.direction_count : 0;
  Evaluation result;
  std::vector<Task> first_tasks, tasks;
  std::vector<double> forms(count * entries);  // of y with each column of F
  if (request.y) {
    first_tasks.push_back(response_task(request.y, accuracy(Purpose::response, request.thoroughness, 1)));
    first_tasks[0].read = [&](const Context& inner, Projection&) {
      const double quadratic =
          std::inner_product(request.y, request.y + equations_.values(), doubles_of(response_.rows), 0.0);
      result.log_likelihood =
          -(log_determinant_ + quadratic + equations_.degrees_of_freedom() * kLogTwoPi) / 2;
      result.quadratics.resize(entries);
      own_forms(inner, equations_, response_, result.quadratics.data());
    };

    const Accuracy wanted = accuracy(Purpose::directions, request.thoroughness, count);
    const size_t each = lanes_of(wanted.packing);
    directions_.resize(ceil_div(count, each));
    for (size_t first = 0; first < count; first += each) {
      const auto fill = [&, first](const Context& inner, Projection& pack) {
        write_derivatives(inner, equations_, response_, request.directions + first * entries, pack);
      };
      const auto read = [&, first](const Context& inner, Projection& pack) {
        cross_forms(inner, equations_, response_, pack, &forms[first * entries]);
      };
      tasks.push_back(
          {&directions_[first / each], std::min(each, count - first), wanted, fill, read, nullptr});
    }
  }
  result.traces = run_with_traces(context, request, std::move(first_tasks), std::move(tasks));
  for (size_t at = 0; at < result.traces.size(); ++at)
    result.traces[at] += equations_.empty_traces()[at % entries];

  // F_p' P F_q = y'P dV_p P F_q
  result.information.assign(count * count, 0.0);
  const auto information = square_at(result.information.data(), 0, count);
  for (size_t p = 0; p < count; ++p) {
    const double* direction = request.directions + p * entries;
    for (size_t q = 0; q < count; ++q) {
      const double product = std::inner_product(direction, direction + entries, &forms[q * entries], 0.0);
      information(p, q) += product / 4;
      information(q, p) += product / 4;
    }
  }
  for (size_t p = 0; p < count; ++p) information(p, p) = std::max(information(p, p), 0.0);
  return result;
}

std::vector<double> Solver::direction_forms(const Context& context) const {
  require_usable();
  return all_forms(context, equations_, directions_);
}

ByTerm Solver::effects(const Context& context, const double* y, double* residuals, const Contrasts& solved,
                       const Contrasts& others, double* covariances) {
  require_usable();
  std::vector<Task> tasks = contrast_tasks(solved, others, nullptr, covariances);
  tasks.insert(tasks.begin(), response_task(y, accuracy(Purpose::effects, Thoroughness::usual, 1)));
  if (!directions_.empty() && !directions_[0].lanes) directions_.clear();  // of earlier matrices
  run(context, tasks);
  release_room();
  const MixedModel& model = equations_.model();
  const double* r = doubles_of(response_.rows);
  if (residuals) std::copy_n(r, equations_.values(), residuals);
  ByTerm result(1 + model.terms.size());
  for (const Part& part : equations_.parts()) {
    Buffer<double>& out = result[part.relationship ? 1 + part.term : 0] = Buffer<double>(part.size());
    transform_levels(context, part.loading.data(), part.width, part.levels, response_.solutions + part.first,
                     {Packing::one_double, reinterpret_cast<char*>(out.data())});
  }
  // An absorbed term's effects are G Z'P y.
  with_size<1>(model.traits, [&](auto n) {
    for (const RowTerm& term : equations_.row_terms()) {
      if (!term.column) continue;
      Buffer<double>& out = result[1 + term.term] = Buffer<double>(model.cells * n, 0.0);
      for (size_t row = 0; row < model.rows; ++row) {
        if (term.column->level[row] < 0) continue;
        add_product(term.column->value_at(row), square_at(&equations_.covariances()[term.entry], 0, n),
                    block_at(r, row, n, Known<1>{}),
                    block_at(out.data(), term.column->level[row], n, Known<1>{}));
      }
    }
  });
  return result;
}

ByTerm Solver::errors_of_effects(ByTerm of_parts, const double* p_diagonal) const {
  const MixedModel& model = equations_.model();
  ByTerm result(1 + model.terms.size());
  for (size_t k = 0; k < of_parts.size(); ++k) {
    const Part& part = equations_.parts()[k];
    with_size<kWidestKnown>(part.width, [&](auto n) {
      auto spare = scratch<double>(times(n, n));
      const auto loading = square_at(part.loading.data(), 0, n);
      for (size_t level = 0; level < part.levels; ++level) {
        sandwich(loading, square_at(of_parts[k].data(), level, n), loading.transposed(), spare.data());
      }
    });
    result[part.relationship ? 1 + part.term : 0] = std::move(of_parts[k]);
  }
  // For an absorbed term they are G - G Z'P Z G.
  with_size<1>(model.traits, [&](auto n) {
    for (const RowTerm& term : equations_.row_terms()) {
      if (!term.column) continue;
      const auto g = square_at(&equations_.covariances()[term.entry], 0, n);
      Buffer<double>& out = result[1 + term.term] = Buffer<double>(model.cells * n * n);
      for (size_t level = 0; level < model.cells; ++level) std::copy_n(g.data, n * n, &out[level * n * n]);
      auto half = scratch<double>(times(n, n));
      for (size_t row = 0; row < model.rows; ++row) {
        if (term.column->level[row] < 0) continue;
        std::fill(half.begin(), half.end(), 0.0);
        add_product(term.scale[row], square_at(p_diagonal, row, n), g, square_at(half.data(), 0, n));
        add_product(-1, g, square_at(half.data(), 0, n), square_at(out.data(), term.column->level[row], n));
      }
    }
  });
  return result;
}

// They add to `covariances`. The packs stay in `kept`, if it is given, with their residuals.
std::vector<Solver::Task> Solver::contrast_tasks(const Contrasts& solved, const Contrasts& others,
                                                 std::vector<Projection>* kept, double* covariances) {
  check_contrasts(solved, equations_.unknowns()), check_contrasts(others, equations_.unknowns());
  const Accuracy wanted = accuracy(Purpose::contrasts, Thoroughness::usual, solved.count);
  const size_t each = lanes_of(wanted.packing);
  if (kept) kept->resize(ceil_div(solved.count, each));
  std::vector<Task> tasks;
  for (size_t first = 0; first < solved.count; first += each) {
    const auto fill = [=](const Context&, Projection& pack) {
      pack.has_rows = false, pack.has_contrasts = true, pack.wants_residuals = kept;
      pack.totals.clear();
      with_pack(Isa::baseline, wanted.packing, [&](auto tag) {
        for (size_t lane = 0; lane < pack.lanes; ++lane) {
          for (auto at = solved.starts[first + lane]; at < solved.starts[first + lane + 1]; ++at) {
            auto& entry = pack.totals.as(tag)[solved.effects[at]];
            entry.set_lane(lane, entry.lane(lane) + solved.values[at]);
          }
        }
      });
    };
    const auto read = [=](const Context& inner, Projection& pack) {
      pack.spare.resize(wanted.packing, equations_.unknowns());
      equations_.to_effects(inner, pack.solutions, pack.spare);
      with_pack(Isa::baseline, wanted.packing, [&](auto tag) {
        for (size_t other = 0; other < others.count; ++other) {
          for (auto at = others.starts[other]; at < others.starts[other + 1]; ++at) {
            for (size_t lane = 0; lane < pack.lanes; ++lane) {
              covariances[(first + lane) * others.count + other] +=
                  others.values[at] * pack.spare.as(tag)[others.effects[at]].lane(lane);
            }
          }
        }
      });
    };
    tasks.push_back({kept ? &(*kept)[first / each] : nullptr, std::min(each, solved.count - first), wanted,
                     fill, read, nullptr});
  }
  return tasks;
}

std::vector<double> Solver::contrast_covariances(const Context& context, const Contrasts& solved,
                                                 const Contrasts& others, std::vector<double>* forms) {
  require_usable();
  std::vector<double> result(solved.count * others.count, 0.0);
  std::vector<Projection> packs;
  run(context, contrast_tasks(solved, others, forms ? &packs : nullptr, result.data()));
  if (forms) *forms = all_forms(context, equations_, packs);
  return result;
}

}  // namespace vc::detail
