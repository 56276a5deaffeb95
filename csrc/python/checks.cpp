// The passes over a column that the checks on the data need.
#include "core/cells/screen.hpp"
#include "python/bindings.hpp"
#include "python/readers.hpp"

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

py::array sizes_of_levels(const Array<u32>& codes, const Array<double>& counts, size_t levels) {
  require(codes.size() == counts.size(), "Each cell needs a code and a count.");
  return to_numpy(level_sizes(codes.data(), counts.data(), codes.size(), levels), {levels});
}

std::vector<double> sizes_of_some(const Array<u32>& codes, const Array<double>& counts,
                                  const std::vector<u32>& wanted) {
  require(codes.size() == counts.size(), "Each cell needs a code and a count.");
  return some_sizes(Context(1).isa, codes.data(), counts.data(), codes.size(), wanted);
}

py::object characters(const py::array& labels) {
  require(labels.dtype().kind() == 'O' && (labels.flags() & py::array::c_style),
          "Expected contiguous objects.");
  const auto found = characters_of(static_cast<PyObject* const*>(labels.data()), labels.size());
  return found ? py::object(py::make_tuple(found->anywhere, found->first)) : py::object(py::none());
}

const Binder binder([](py::module_& module) {
  module.def("screen_numbers", &screen_numbers);
  module.def("level_sizes", &sizes_of_levels);
  module.def("some_sizes", &sizes_of_some);
  module.def("characters", &characters);
});

}  // namespace
}  // namespace vc::python::VC_FILE
