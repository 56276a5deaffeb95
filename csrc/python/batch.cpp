#include "core/batch/batch.hpp"

#include "python/bindings.hpp"

namespace vc::python::VC_FILE {
namespace {

template <class T>
bool holds(const py::array& values) {
  return py::isinstance<py::array_t<T, py::array::c_style>>(values);
}

py::array_t<double> covariances(const std::vector<u64>& terms, const py::array& counts,
                                const Array<double>& components, int threads) {
  const size_t m = terms.size() + 1;
  require(counts.ndim() >= 2, "counts must be a stack of tables.");
  require(holds<std::int32_t>(counts) || holds<std::int64_t>(counts) || holds<double>(counts),
          "counts must be a contiguous array of int32, int64 or float64.");
  require(components.ndim() == 2 && static_cast<size_t>(components.shape(1)) == m,
          "components must have a row for each set and a column for each term.");
  const auto type = holds<double>(counts)         ? CountType::float64
                    : holds<std::int64_t>(counts) ? CountType::int64
                                                  : CountType::int32;
  const Tables tables{counts.data(), type, static_cast<size_t>(counts.shape(0)),
                      std::vector<size_t>(counts.shape() + 1, counts.shape() + counts.ndim())};
  const size_t sets = components.shape(0);
  py::array_t<double> result(std::vector<size_t>{tables.designs, sets, m, m});
  double* out = result.mutable_data();
  const double* values = components.data();
  const Context context = interruptible(threads);
  without_gil([&] { batch_covariance(context, terms, tables, values, sets, out); });
  return result;
}

const Binder binder([](py::module_& module) {
  module.def("batch_covariance", covariances, py::arg("terms"), py::arg("counts"), py::arg("components"),
             py::arg("threads"));
});

}  // namespace
}  // namespace vc::python::VC_FILE
