#include "core/henderson1/coefficients.hpp"
#include "python/bindings.hpp"

namespace vc::python::VC_FILE {
namespace {

std::vector<double> copied(const Array<double>& values, size_t size) {
  require(static_cast<size_t>(values.size()) == size, "An array has the wrong shape.");
  return {values.data(), values.data() + size};
}

size_t checked_size(const std::vector<int>& parents) {
  for (const int parent : parents)
    require(parent >= -1 && parent + 1 < static_cast<int>(parents.size()), "A parent is out of range.");
  return parents.size();
}

std::unique_ptr<Layout> make_layout(std::shared_ptr<CellTable> table, const std::vector<u64>& terms,
                                    int threads) {
  require(table != nullptr, "A layout needs a table of cells.");
  const Context context = interruptible(threads);
  return without_gil([&] { return std::make_unique<Layout>(context, std::move(table), terms); });
}

// For each term: its levels, and a number that it shares with any term that groups the records alike.
std::vector<std::pair<size_t, int>> describe(const Layout& layout) {
  std::vector<std::pair<size_t, int>> result;
  for (size_t t = 0; t < layout.terms(); ++t) result.emplace_back(layout.term(t).levels, layout.term(t).id);
  return result;
}

py::tuple evaluate(Layout& layout, bool exact, const py::function& forecast, int threads) {
  const Context context = interruptible(threads);
  const Effort effort{exact, [&](double seconds) {
                        if (seconds >= 1) with_gil([&] { call_back(forecast, seconds); });
                      }};
  Coefficients k = without_gil([&] { return coefficients(context, layout, effort); });
  const size_t m = k.components, words = k.words.size();
  return py::make_tuple(to_numpy(std::move(k.expectation), {m + 1, m}),
                        to_numpy(std::move(k.traces), {words}), to_numpy(std::move(k.errors), {words}),
                        to_numpy(std::move(k.word_of), {m + 1, m + 1, m, m}));
}

py::array products(const Layout& layout, const Array<double>& means, int threads) {
  require(
      means.ndim() == 2 && static_cast<size_t>(means.shape(0)) == layout.cells().levels && means.shape(1) > 0,
      "Each cell needs a row of means.");
  const Context context = interruptible(threads);
  const size_t width = means.shape(1);
  const double* data = means.data();
  return to_numpy(without_gil([&] { return sums_of_products(context, layout, data, width); }),
                  {layout.terms() + 1, width, width});
}

py::array diagonals_of(Layout& layout, size_t w, int threads) {
  require(w <= layout.terms(), "There is no such component.");
  const Context context = interruptible(threads);
  Buffer<double> values = without_gil([&] { return diagonals(context, layout, w); });
  const size_t sums = layout.terms() + 2, levels = values.size() / sums;
  return to_numpy(std::move(values), {sums, levels});
}

py::tuple solve(const std::vector<int>& parents, const Array<double>& expectation) {
  const size_t m = checked_size(parents);
  Estimator result = estimator(parents, copied(expectation, (m + 1) * m));
  const size_t size = result.confounded.empty() ? m : 0;
  return py::make_tuple(to_numpy(std::move(result.inverse), {size, size}), result.confounded);
}

py::array tensor(const std::vector<int>& parents, const Array<double>& inverse, const Array<double>& sums) {
  const size_t m = checked_size(parents);
  const std::vector<double> b = copied(inverse, m * m), k = copied(sums, (m + 1) * (m + 1) * m * m);
  return to_numpy(without_gil([&] { return covariance_tensor(parents, b, k); }), {m, m, m, m});
}

const Binder binder([](py::module_& module) {
  py::class_<Layout>(module, "Layout", py::module_local())
      .def(py::init(&make_layout))
      .def_property_readonly("records", &Layout::records)
      .def("parents", &Layout::parents)
      .def("describe", &describe)
      .def("coefficients", &evaluate)
      .def("sums_of_products", &products)
      .def("diagonals", &diagonals_of);
  module.def("solve", &solve);
  module.def("covariance_tensor", &tensor);
});

}  // namespace
}  // namespace vc::python::VC_FILE
