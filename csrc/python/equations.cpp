#include "core/equations/exact.hpp"
#include "core/equations/sampled.hpp"
#include "python/bindings.hpp"
#include "python/ordering.hpp"

namespace vc::python::VC_FILE {
namespace {

// The equations, with the arrays that they point into.
struct Held {
  py::list arrays;
  int threads;
  std::unique_ptr<Equations> equations;

  const MixedModel& model() const { return equations->model(); }

  template <class T>
  const T* hold(py::handle given, size_t size) {
    if (given.is_none()) return nullptr;
    const auto array = given.cast<Array<T>>();
    require(size_t(array.size()) == size, "An array of the equations has the wrong size.");
    arrays.append(array);
    return array.data();
  }

  template <class Work>
  auto run(Work&& work) const {
    const Context context = interruptible(threads);
    return without_gil([&] { return work(context); });
  }
};

template <class Solver>
struct Solving {
  const Held& held;
  Solver solver;
};
using Exact = Solving<ExactSolver>;
using Sampled = Solving<SampledSolver>;

std::unique_ptr<Held> make(size_t cells, py::array weights, py::handle pattern, py::array recorded,
                           py::array active, py::list slots, py::list relationships, int threads) {
  auto held = std::make_unique<Held>();
  held->threads = threads;
  MixedModel m;
  m.rows = weights.size(), m.cells = cells, m.traits = recorded.shape(1);
  m.nodes = m.fixed = active.shape(0);
  m.weights = held->hold<double>(weights, m.rows);
  m.pattern = held->hold<u32>(pattern, m.rows);
  m.recorded = held->hold<std::uint8_t>(recorded, recorded.size());
  m.active = held->hold<std::uint8_t>(active, m.fixed * m.traits);
  for (const py::handle each : slots) {
    m.slots.push_back({each.attr("first").cast<u32>(), each.attr("levels").cast<u32>(),
                       held->hold<i32>(each.attr("level"), m.rows),
                       held->hold<double>(each.attr("value"), m.rows)});
  }
  for (const py::handle each : relationships) {
    Relationship& k = m.relationships.emplace_back();
    k.first = u32(m.nodes);
    m.nodes += k.levels = each.attr("levels").cast<u32>();
    k.parents = held->hold<i32>(each.attr("parents"), 2 * size_t{k.levels});
    k.mendelian = held->hold<double>(each.attr("mendelian"), k.levels);
    if (const py::object inverse = each.attr("inverse"); !inverse.is_none()) {
      k.starts = held->hold<i32>(inverse.attr("indptr"), k.levels + 1);
      k.columns = held->hold<i32>(inverse.attr("indices"), k.starts[k.levels]);
      k.values = held->hold<double>(inverse.attr("data"), k.starts[k.levels]);
    }
    k.rooted = !each.attr("root").is_none();
    k.paired = each.attr("paired").cast<bool>();
  }
  held->equations =
      held->run([&](const Context& context) { return std::make_unique<Equations>(context, std::move(m)); });
  return held;
}

// The number of right sides in an array [lane][item][trait].
size_t lanes_of(const py::array& array, size_t items, const MixedModel& model) {
  require(array.ndim() == 3 && size_t(array.shape(1)) == items && size_t(array.shape(2)) == model.traits,
          "A vector has the wrong shape for these equations.");
  return array.shape(0);
}

// The shape is [matrix][trait][trait].
py::array matrices(std::vector<double> values, const MixedModel& model) {
  const size_t n = model.traits, count = values.size() / (n * n);
  return to_numpy(std::move(values), {count, n, n});
}

py::tuple as_tuple(ErrorCovariances errors, const MixedModel& model) {
  return py::make_tuple(matrices(std::move(errors.nodes), model), matrices(std::move(errors.pairs), model),
                        matrices(std::move(errors.rows), model));
}

// SciPy exports its BLAS and LAPACK as C pointers, in capsules.
Lapack scipy_lapack() {
  const auto take = [](const char* module, const char* name, auto& function) {
    const py::capsule capsule = py::module_::import(module).attr("__pyx_capi__")[name];
    function = reinterpret_cast<std::decay_t<decltype(function)>>(capsule.get_pointer());
  };
  Lapack lapack;
  take("scipy.linalg.cython_blas", "dgemm", lapack.gemm);
  take("scipy.linalg.cython_blas", "dsymm", lapack.symm);
  take("scipy.linalg.cython_blas", "dtrsm", lapack.trsm);
  take("scipy.linalg.cython_blas", "dtrmm", lapack.trmm);
  take("scipy.linalg.cython_lapack", "dpotri", lapack.potri);
  return lapack;
}

void write_rows(const Array<double>& values, const Array<i32>& level, bool add, py::array out, int threads) {
  require(
      py::array_t<double>::check_(out) && out.ndim() == 1 && out.size() == level.size() && out.strides(0) > 0,
      "Each row needs a level and a place for its value.");
  const Context context = interruptible(threads);
  const Slot slot{0, u32(values.size()), level.data()};
  const size_t rows = level.size(), stride = out.strides(0) / sizeof(double);
  double* first = static_cast<double*>(out.mutable_data());
  without_gil([&] { to_rows(context, slot, rows, values.data(), add, first, stride); });
}

void bind_equations(py::module_& module) {
  module.def("to_rows", &write_rows);
  py::class_<Held>(module, "Equations")
      .def(py::init(&make))
      .def("update",
           [](Held& self, Array<double> loadings, Array<double> residual, Array<double> cell) {
             const size_t block = self.model().traits * self.model().traits;
             require(size_t(loadings.size()) == self.model().slots.size() * block &&
                         size_t(residual.size()) == block && size_t(cell.size()) == block,
                     "The components have the wrong shape for these equations.");
             return self.run([&](const Context& context) {
               return self.equations->update(context, loadings.data(), residual.data(), cell.data());
             });
           })
      .def("totals",
           [](const Held& self, Array<double> y) {
             const MixedModel& m = self.model();
             const size_t lanes = lanes_of(y, m.rows, m);
             Buffer<double> out(lanes * m.nodes * m.traits);
             self.run([&](const Context& context) {
               self.equations->totals(context, lanes, y.data(), out.data());
             });
             return to_numpy(std::move(out), {lanes, m.nodes, m.traits});
           })
      .def("products",
           [](const Held& self, Array<double> y) {
             const size_t lanes = lanes_of(y, self.model().rows, self.model());
             const auto work = [&](const Context& context) {
               return self.equations->products(context, lanes, y.data());
             };
             return to_numpy(self.run(work), {lanes, lanes});
           })
      .def("residuals",
           [](const Held& self, Array<double> y, Array<double> x) {
             const MixedModel& m = self.model();
             const size_t lanes = std::min(lanes_of(y, m.rows, m), lanes_of(x, m.nodes, m));
             Buffer<double> out(lanes * m.rows * m.traits);
             self.run([&](const Context& context) {
               self.equations->residuals(context, lanes, y.data(), x.data(), out.data());
             });
             return to_numpy(std::move(out), {lanes, m.rows, m.traits});
           })
      .def("graph", [](const Held& self) {
        return self.run([&](const Context& context) { return self.equations->whole_graph(context); });
      });

  py::class_<Graph>(module, "Graph")
      .def("edges", [](const Graph& self) { return self.starts.back() / 2; })
      .def("minimum_degree", [](const Graph& self, size_t count) {
        require(count <= self.nodes(), "The graph has fewer nodes.");
        const Context context = interruptible(1);
        return to_numpy(without_gil([&] { return minimum_degree(context, self, count); }), {count});
      });

  py::class_<Elimination>(module, "Elimination")
      .def(py::init([](const Graph& graph, Array<u32> order, size_t tail) {
        require(size_t(order.size()) == graph.nodes() && tail <= graph.nodes(),
                "The order has the wrong size.");
        const Context context = interruptible(1);
        return without_gil(
            [&] { return Elimination(context, graph, {order.data(), order.data() + order.size()}, tail); });
      }))
      .def("counts", [](const Elimination& self) {
        return py::make_tuple(self.order.size() - self.sparse, self.entries, self.operations);
      });
}

void bind_solvers(py::module_& module) {
  py::class_<Exact>(module, "ExactSolver")
      .def(py::init([](Held& held, const Graph& graph, const Elimination& elimination, py::handle root,
                       size_t tail) {
             const Lapack lapack = scipy_lapack();
             const size_t order = tail * held.model().traits;
             const double* by_columns = held.hold<double>(root, order * order);
             return held.run([&](const Context& context) {
               return new Exact{held,
                                {context, *held.equations, graph, elimination, lapack, by_columns, tail}};
             });
           }),
           py::keep_alive<1, 2>())
      .def("factorise",
           [](Exact& self, double tolerance) {
             const MixedModel& m = self.held.model();
             const double log_determinant = self.held.run(
                 [&](const Context& context) { return self.solver.factorise(context, tolerance); });
             return py::make_tuple(log_determinant, to_numpy(self.solver.independent(), {m.nodes, m.traits}));
           })
      .def("solve",
           [](Exact& self, Array<double> x) {
             const size_t lanes = lanes_of(x, self.held.model().nodes, self.held.model());
             double* data = x.mutable_data();
             self.held.run([&](const Context& context) { self.solver.solve(context, lanes, data); });
             return x;
           })
      .def("expected_sums",
           [](Exact& self) {
             return matrices(
                 self.held.run([&](const Context& context) { return self.solver.expected_sums(context); }),
                 self.held.model());
           })
      .def("error_covariances", [](Exact& self, bool of_rows) {
        return as_tuple(self.held.run([&](const Context& context) {
          return self.solver.error_covariances(context, of_rows);
        }),
                        self.held.model());
      });

  py::class_<Sampled>(module, "SampledSolver")
      .def(py::init([](const Held& held) { return new Sampled{held, SampledSolver(*held.equations)}; }),
           py::keep_alive<1, 2>())
      .def("prepare", [](Sampled& self) { self.held.run([&](const Context&) { self.solver.prepare(); }); })
      .def("solve",
           [](Sampled& self, Array<double> x, double absolute, double relative, bool precise) {
             const size_t lanes = lanes_of(x, self.held.model().nodes, self.held.model());
             double* data = x.mutable_data();
             self.held.run([&](const Context& context) {
               self.solver.solve(context, lanes, data, {absolute, relative}, precise);
             });
             return x;
           })
      .def("sums",
           [](Sampled& self, u64 seed, size_t first, size_t count, double absolute, bool precise, bool keep,
              bool of_rows) {
             const Draw draw{seed, first, count, {absolute, 0}, precise, keep, of_rows};
             return matrices(
                 self.held.run([&](const Context& context) { return self.solver.sums(context, draw); }),
                 self.held.model());
           })
      .def("error_covariances",
           [](const Sampled& self) {
             return as_tuple(self.held.run([&](const Context&) { return self.solver.error_covariances(); }),
                             self.held.model());
           })
      .def("progress",
           [](const Sampled& self) { return py::make_tuple(self.solver.sweeps(), self.solver.failed()); });
}

const Binder equations_binder(bind_equations), solvers_binder(bind_solvers);

}  // namespace
}  // namespace vc::python::VC_FILE
