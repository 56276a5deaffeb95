#include "core/equations/exact.hpp"
#include "core/equations/sampled.hpp"
#include "core/factor/minimum_degree.hpp"
#include "python/lapack.hpp"
#include "python/relationships.hpp"

namespace vc::python::VC_FILE {
namespace {

// The equations, with the arrays that they point into.
struct HeldEquations {
  Kept kept;
  int threads;
  std::unique_ptr<DataMatrix> matrix;

  const Equations& equations() const { return matrix->equations(); }

  template <class Work>
  auto run(Work&& work) const {
    const Context context = interruptible(threads);
    return without_gil([&] { return work(context); });
  }
};

struct HeldSolver {
  const HeldEquations& held;
  std::unique_ptr<Solver> solver;

  template <class Kind>
  Kind& as() {
    auto* found = dynamic_cast<Kind*>(solver.get());
    require(found, "That belongs to the other path.");
    return *found;
  }
  const double* response(const Array<double>& y) const {
    require(size_t(y.size()) == held.equations().values(), "A response has the wrong size.");
    return y.data();
  }
};

DesignColumn column_of(py::handle given, size_t rows, Kept& kept) {
  return {kept.hold<i32>(given.attr("level"), rows),
          kept.hold<double>(given.attr("value"), rows),
          given.attr("traits").cast<std::vector<u32>>(),
          kept.hold<i32>(given.attr("which"), rows),
          given.attr("choices").cast<u32>(),
          given.attr("levels").cast<u32>()};
}

std::unique_ptr<HeldEquations> make_equations(py::handle table, py::list fixed, py::array active,
                                              py::list terms, int threads) {
  auto held = std::make_unique<HeldEquations>();
  Kept& kept = held->kept;
  held->threads = threads;
  MixedModel model;
  model.rows = py::len(table.attr("weights")), model.cells = table.attr("cells").cast<size_t>();
  model.traits = table.attr("traits").cast<size_t>();
  model.weights = kept.hold<double>(table.attr("weights"), model.rows);
  model.stratum = kept.hold<u32>(table.attr("stratum"), model.rows);
  const size_t strata = py::len(table.attr("recorded"));
  const auto* recorded = kept.hold<std::uint8_t>(table.attr("recorded"), strata * model.traits);
  const u32* classes = kept.hold<u32>(table.attr("residual_class"), strata);
  const double* empty = kept.hold<double>(table.attr("empty_rows"), strata);
  for (size_t s = 0; s < strata; ++s, recorded += model.traits) {
    model.strata.push_back({{recorded, recorded + model.traits}, classes[s], empty[s]});
  }
  size_t levels = 0;
  for (const py::handle each : fixed)
    levels += model.fixed.emplace_back(column_of(each, model.rows, kept)).levels;
  model.active = kept.hold<std::uint8_t>(active, levels * model.traits);
  for (const py::handle each : terms) {
    const auto [columns, relationship] = each.cast<std::pair<py::list, py::object>>();
    Term& term = model.terms.emplace_back();
    for (const py::handle column : columns) term.columns.push_back(column_of(column, model.rows, kept));
    term.relationship = relationship.cast<const HeldRelationship&>().relationship;
    kept.objects.append(relationship);
  }
  held->matrix = held->run(
      [&](const Context& context) { return std::make_unique<DataMatrix>(context, std::move(model)); });
  return held;
}

// [count][columns], with as many rows as there are.
py::array by_rows(std::vector<double> values, size_t columns) {
  const size_t count = columns ? values.size() / columns : 0;
  return to_numpy(std::move(values), {count, columns});
}

// Each is [level][effect], or with `squares` [level][effect][effect].
py::list by_term(ByTerm arrays, const MixedModel& model, bool squares) {
  py::list result;
  for (size_t k = 0; k < arrays.size(); ++k) {
    const size_t width = k ? model.terms[k - 1].width() : model.traits;
    std::vector<size_t> shape(2 + squares, width);
    shape[0] = arrays[k].size() / (squares ? width * width : width);
    result.append(to_numpy(std::move(arrays[k]), shape));
  }
  return result;
}

Contrasts contrasts_of(py::handle matrix, Kept& kept) {
  const size_t count = py::len(matrix.attr("indptr")) - 1;
  const auto* starts = kept.hold<std::int64_t>(matrix.attr("indptr"), count + 1);
  return {count, starts, kept.hold<std::int64_t>(matrix.attr("indices"), starts[count]),
          kept.hold<double>(matrix.attr("data"), starts[count])};
}

py::tuple evaluate(HeldSolver& self, std::optional<Array<double>> y, Array<double> directions,
                   const std::string& thoroughness, size_t first_probe, size_t probes, u64 seed) {
  const size_t entries = self.held.equations().entries();
  require(directions.ndim() == 2 && size_t(directions.shape(1)) == entries,
          "A direction has the wrong size.");
  const Request request{y ? self.response(*y) : nullptr,
                        directions.data(),
                        size_t(directions.shape(0)),
                        thoroughness == "rough"   ? Thoroughness::rough
                        : thoroughness == "usual" ? Thoroughness::usual
                                                  : Thoroughness::thorough,
                        first_probe,
                        probes,
                        seed};
  Evaluation found =
      self.held.run([&](const Context& context) { return self.solver->evaluate(context, request); });
  const size_t count = found.quadratics.size();
  return py::make_tuple(found.log_likelihood, to_numpy(std::move(found.quadratics), {count}),
                        by_rows(std::move(found.traces), entries),
                        by_rows(std::move(found.information), request.direction_count));
}

py::tuple contrast_covariances(HeldSolver& self, py::handle solved, py::handle others, bool with_forms) {
  Kept kept;
  const Contrasts left = contrasts_of(solved, kept), right = contrasts_of(others, kept);
  std::vector<double> forms;
  auto covariances = self.held.run([&](const Context& context) {
    return self.solver->contrast_covariances(context, left, right, with_forms ? &forms : nullptr);
  });
  const size_t pairs = with_forms ? left.count : 0;
  return py::make_tuple(to_numpy(std::move(covariances), {left.count, right.count}),
                        to_numpy(std::move(forms), {pairs, pairs, self.held.equations().entries()}));
}

py::tuple effects(HeldSolver& self, const Array<double>& y, const Contrasts& solved, const Contrasts& others,
                  double* covariances) {
  const MixedModel& model = self.held.equations().model();
  const double* response = self.response(y);
  Buffer<double> residuals(y.size());
  ByTerm found = self.held.run([&](const Context& context) {
    return self.solver->effects(context, response, residuals.data(), solved, others, covariances);
  });
  return py::make_tuple(by_term(std::move(found), model, false),
                        to_numpy(std::move(residuals), {model.rows, model.traits}));
}

py::tuple effects_and_covariances(HeldSolver& self, Array<double> y, py::handle solved, py::handle others) {
  Kept kept;
  const Contrasts left = contrasts_of(solved, kept), right = contrasts_of(others, kept);
  Buffer<double> covariances(left.count * right.count, 0.0);
  const py::tuple found = effects(self, y, left, right, covariances.data());
  return py::make_tuple(found, to_numpy(std::move(covariances), {left.count, right.count}));
}

void bind_equations(py::module_& module) {
  py::class_<HeldEquations>(module, "Equations")
      .def(py::init(&make_equations))
      .def("first_effects",
           [](const HeldEquations& self) {
             std::vector<std::optional<size_t>> firsts(self.equations().model().terms.size());
             for (const Part& part : self.equations().parts()) {
               if (part.relationship) firsts[part.term] = part.first;
             }
             return firsts;
           })
      .def("unknowns", [](const HeldEquations& self) { return self.equations().unknowns(); })
      .def("pattern", [](const HeldEquations& self) {
        return self.run([&](const Context& context) { return Pattern(context, *self.matrix); });
      });

  py::class_<Elimination>(module, "Elimination")
      .def_readonly("work", &Elimination::work)
      .def_readonly("memory", &Elimination::memory);

  const auto alone = [](auto&& work) {
    const Context context = interruptible(1);
    return without_gil([&] { return work(context); });
  };
  py::class_<Pattern>(module, "Pattern")
      .def("best_elimination",
           [=](const Pattern& self, double most_work) {
             return alone([&](const Context& context) {
               return best_elimination(context, self.graph, self.natural_order, self.tail, most_work);
             });
           })
      // The nodes from `first` up to `last` go first, and the others in their own order or the best.
      .def("elimination_from", [=](const Pattern& self, u32 first, u32 last, bool in_order) {
        return alone([&](const Context& context) {
          std::vector<u32> order = self.natural_order;
          std::sort(order.begin(), order.end());
          if (!in_order) order = *minimum_degree(context, self.graph, order, 0, INFINITY);
          std::stable_partition(order.begin(), order.end(),
                                [&](u32 node) { return node - first < last - first; });
          std::sort(order.begin(), order.begin() + std::min<size_t>(order.size(), last - first));
          return Elimination(context, self.graph, order, 0);
        });
      });
}

void bind_solvers(py::module_& module) {
  module.def(
      "exact_solver",
      [](HeldEquations& held, const Pattern& pattern, const Elimination& elimination, double least_pivot) {
        const Lapack lapack = scipy_lapack();
        return new HeldSolver{held, held.run([&](const Context& context) {
                                return std::make_unique<ExactSolver>(context, *held.matrix, pattern,
                                                                     elimination, lapack, least_pivot);
                              })};
      },
      py::keep_alive<0, 1>());
  module.def(
      "sampled_solver",
      [](HeldEquations& held) { return new HeldSolver{held, SampledSolver::of(*held.matrix)}; },
      py::keep_alive<0, 1>());

  py::class_<HeldSolver>(module, "Solver")
      .def("move_to",
           [](HeldSolver& self, Array<double> entries) {
             require(size_t(entries.size()) == self.held.equations().entries(),
                     "The components have the wrong shape for these equations.");
             self.held.run([&](const Context& context) { self.solver->move_to(context, entries.data()); });
           })
      .def("failed", [](const HeldSolver& self) { return self.solver->failed(); })
      .def("evaluate", &evaluate)
      .def("direction_forms",
           [](const HeldSolver& self) {
             return by_rows(
                 self.held.run([&](const Context& context) { return self.solver->direction_forms(context); }),
                 self.held.equations().entries());
           })
      .def("effects", [](HeldSolver& self, Array<double> y) { return effects(self, y, {}, {}, nullptr); })
      .def("effects_and_covariances", &effects_and_covariances)
      .def("error_covariances",
           [](HeldSolver& self) {
             return by_term(self.held.run([&](const Context& context) {
               return self.solver->error_covariances(context);
             }),
                            self.held.equations().model(), true);
           })
      .def("contrast_covariances", &contrast_covariances)
      .def("independent",
           [](HeldSolver& self) {
             return to_numpy(self.as<ExactSolver>().independent(), {self.held.equations().unknowns()});
           })
      .def("fixed_errors", [](HeldSolver& self) {
        FixedErrors found = self.as<SampledSolver>().fixed_errors();
        const size_t count = found.innovation_variances.size();
        return py::make_tuple(by_rows(std::move(found.errors), count),
                              by_rows(std::move(found.innovations), count),
                              to_numpy(std::move(found.innovation_variances), {count}));
      });
}

const Binder equations_binder(bind_equations), solvers_binder(bind_solvers);

}  // namespace
}  // namespace vc::python::VC_FILE
