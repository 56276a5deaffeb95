// Shared by the binding files, each of which registers itself with a static Binder.
//
// pybind11's headers cost more to compile than anything that uses them, so these files are compiled as one
// unit, and lightly optimised: a loop over the data belongs in the core. Each opens the namespace
// vc::python::VC_FILE, where CMake gives VC_FILE another value in every file, so their names cannot meet.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include "core/support/runtime.hpp"
#include "python/gil.hpp"

namespace vc::python {

namespace py = pybind11;
using namespace vc::detail;

template <class T>
using Array = py::array_t<T, py::array::c_style | py::array::forcecast>;

struct Binder {
  explicit Binder(void (*bind)(py::module_&)) { all().push_back(bind); }
  static std::vector<void (*)(py::module_&)>& all() {
    static std::vector<void (*)(py::module_&)> binders;
    return binders;
  }
};

// Hands a vector or Buffer to NumPy without copying it.
template <class Container>
auto to_numpy(Container values, std::vector<size_t> shape) {
  auto owner = std::make_unique<Container>(std::move(values));
  const auto* data = owner->data();
  const py::capsule keep(owner.get(), [](void* p) { delete static_cast<Container*>(p); });
  owner.release();
  return py::array_t<std::decay_t<decltype(*data)>>(std::move(shape), data, keep);
}

}  // namespace vc::python

// As pybind11's own, but NumPy may let go of the GIL while it converts an argument.
template <class T>
struct pybind11::detail::pyobject_caster<vc::python::Array<T>> {
  PYBIND11_TYPE_CASTER(vc::python::Array<T>, const_name("numpy.ndarray"));

  bool load(handle source, bool convert) {
    if (!convert && !vc::python::Array<T>::check_(source)) return false;
    value = vc::python::or_sleep([&] { return vc::python::Array<T>::ensure(source); });
    return static_cast<bool>(value);
  }
  static handle cast(const handle& source, return_value_policy, handle) { return source.inc_ref(); }
};
