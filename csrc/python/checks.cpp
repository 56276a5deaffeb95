// The pass over a numeric column that the checks on the data need.
#include "core/cells/screen.hpp"
#include "python/bindings.hpp"

namespace vc::python::VC_FILE {
namespace {

py::tuple screen_numbers(const Array<double>& values, const Array<double>& codes, size_t most_distinct,
                         int threads) {
  const Context context = interruptible(threads);
  const double* data = values.data();
  const size_t size = values.size();
  const std::vector<double> marks(codes.data(), codes.data() + codes.size());
  const Screen found = without_gil([&] { return screen(context, data, size, marks, most_distinct); });
  py::dict counts;
  for (size_t code = 0; code < marks.size(); ++code)
    if (found.counts[code] > 0) counts[py::float_(marks[code])] = static_cast<u64>(found.counts[code]);
  const Spread& s = found.spread;
  return py::make_tuple(static_cast<u64>(s.count), s.mean, s.squares, s.low, s.high, s.whole, counts,
                        found.listed ? py::cast(found.distinct) : py::none());
}

const Binder binder([](py::module_& module) { module.def("screen_numbers", &screen_numbers); });

}  // namespace
}  // namespace vc::python::VC_FILE
