#include "core/support/cores.hpp"
#include "python/bindings.hpp"

PYBIND11_MODULE(_core, module) {
  using namespace vc::python;
  module.doc() = "The C++ kernel of vc. Private: it may change in any release.";
  py::register_local_exception_translator([](std::exception_ptr failure) {
    try {
      if (failure) std::rethrow_exception(failure);
    } catch (const InputError& error) {
      py::set_error(py::module_::import("vc._base.errors").attr("VCError"), error.what());
    }
  });
  // pybind11 finds NumPy on first use, and lets go of the GIL to do so. That must not fall to a daemon
  // thread.
  py::dtype::of<double>();
  module.def("usable_cores", &usable_cores);
  for (const auto bind : Binder::all()) bind(module);
}
