#include "core/cumulants/contrasts.hpp"
#include "core/cumulants/diagonals.hpp"
#include "python/bindings.hpp"

namespace vc::python::VC_FILE {
namespace {

void require_shape(const Array<double>& array, const std::vector<size_t>& shape) {
  require(std::vector<size_t>(array.shape(), array.shape() + array.ndim()) == shape,
          "An array has the wrong shape.");
}

py::array products(Layout& layout, const Array<double>& inverse, int threads) {
  const size_t m = layout.terms() + 1;
  require_shape(inverse, {m, m});
  const Context context = interruptible(threads).sized_for(layout.cells().levels);
  const double* weights = inverse.data();
  return to_numpy(without_gil([&] { return diagonal_products(context, layout, weights); }), {m, m, m});
}

py::tuple moments(Layout& layout, size_t fixed, size_t w, const Array<double>& means,
                  const Array<double>& central, const Array<double>& covariates, const Array<double>& units,
                  const Array<double>& variances, int threads) {
  require(variances.ndim() == 2 && covariates.ndim() == 2, "An array has the wrong shape.");
  const size_t cells = layout.cells().levels, traits = variances.shape(0), m = variances.shape(1);
  require(w < m && fixed <= layout.terms() && m + fixed <= layout.terms() + 1, "There is no such component.");
  const Sample sample{traits,
                      static_cast<size_t>(covariates.shape(1)),
                      means.data(),
                      central.data(),
                      covariates.data(),
                      units.data(),
                      variances.data()};
  require_shape(means, {cells, traits});
  require_shape(central, {cells, traits, 3});
  require_shape(covariates, {cells, sample.covariates});
  require_shape(units, {traits});
  const Context context = interruptible(threads);
  ContrastMoments found =
      without_gil([&] { return contrast_moments(context, layout, m - 1, fixed, w, sample); });
  return py::make_tuple(to_numpy(std::move(found.sums), {traits, ContrastMoments::kSums + m}), found.settled);
}

const Binder binder([](py::module_& module) {
  module.def("diagonal_products", &products);
  module.def("contrast_moments", &moments);
});

}  // namespace
}  // namespace vc::python::VC_FILE
