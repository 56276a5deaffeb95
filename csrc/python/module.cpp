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
  for (const auto bind : Binder::all()) bind(module);
}
