#include "core/support/quantiles.hpp"

#include "python/bindings.hpp"

namespace vc::python::VC_FILE {
namespace {

py::array f_quantiles(const Array<double>& q, const Array<double>& r, double alpha) {
  require(q.size() == r.size(), "Each F needs both its degrees of freedom.");
  const size_t count = q.size();
  const double *above = q.data(), *below = r.data();
  std::vector<double> result(count);
  for (size_t i = 0; i < count; ++i) result[i] = f_upper(above[i], below[i], alpha);
  return to_numpy(std::move(result), std::vector<size_t>(q.shape(), q.shape() + q.ndim()));
}

const Binder binder([](py::module_& module) { module.def("f_upper", &f_quantiles); });

}  // namespace
}  // namespace vc::python::VC_FILE
