#include "core/cells/powers.hpp"

#include "python/bindings.hpp"

namespace vc::python::VC_FILE {
namespace {

py::array powers(const Array<u32>& cell_of, size_t cells, const Array<double>& values, double origin,
                 const std::optional<Array<double>>& shares, const std::optional<Array<double>>& own,
                 int threads) {
  const auto rows = cell_of.size();
  require(values.size() == rows && (!shares || shares->size() == rows) && (!own || own->size() == 3 * rows),
          "Each row needs a value, and any share and central sums.");
  require(cells <= static_cast<size_t>(rows), "Each cell needs a row.");
  const Context context = interruptible(threads);
  const Variable variable{values.data(), 1, origin};
  const double *share = shares ? shares->data() : nullptr, *sums = own ? own->data() : nullptr;
  return to_numpy(
      without_gil([&] { return cell_powers(context, cell_of.data(), rows, cells, variable, share, sums); }),
      {cells, 4});
}

const Binder binder([](py::module_& module) { module.def("cell_powers", &powers); });

}  // namespace
}  // namespace vc::python::VC_FILE
