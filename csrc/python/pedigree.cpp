#include "core/pedigree/pedigree.hpp"

#include "python/bindings.hpp"

namespace vc::python::VC_FILE {
namespace {

const Parents* view(const Array<std::int32_t>& parents) {
  require(parents.ndim() == 2 && parents.shape(1) == 2 && parents.shape(0) <= INT32_MAX,
          "Each animal needs two parents.");
  return reinterpret_cast<const Parents*>(parents.data());
}

py::tuple order(const Array<std::int32_t>& given) {
  const Parents* parents = view(given);
  const size_t animals = given.shape(0);
  const Context context = interruptible(1);
  Descent descent = without_gil([&] { return order_pedigree(context, parents, animals); });
  const size_t n = descent.order.size();
  return py::make_tuple(descent.loop, to_numpy(std::move(descent.order), {n}),
                        to_numpy(std::move(descent.parents), {n, 2}),
                        to_numpy(std::move(descent.generation), {n}));
}

py::array find_inbreeding(const Array<std::int32_t>& given, const py::object& progress, int threads) {
  const Parents* parents = view(given);
  const size_t n = given.shape(0);
  const Context context = interruptible(threads);
  std::function<void(double)> report;
  if (!progress.is_none())
    report = [&progress, shown = -1.0](double fraction) mutable {
      if (fraction < shown + 0.01) return;
      shown = fraction;
      with_gil([&] { call_back(progress, fraction); });
    };
  return to_numpy(without_gil([&] { return inbreeding(context, parents, n, report); }), {n});
}

py::array inherited(const Array<std::int32_t>& given, const Array<double>& own) {
  const Parents* parents = view(given);
  require(own.ndim() == 2 && own.shape(0) == given.shape(0), "Each animal needs a row of values.");
  const size_t n = own.shape(0), width = own.shape(1);
  Buffer<double> values(n * width);
  std::copy_n(own.data(), n * width, values.data());
  without_gil([&] { inherit(parents, n, values.data(), width); });
  return to_numpy(std::move(values), {n, width});
}

const Binder binder([](py::module_& module) {
  module.def("order_pedigree", &order);
  module.def("inbreeding", &find_inbreeding);
  module.def("inherit", &inherited);
});

}  // namespace
}  // namespace vc::python::VC_FILE
