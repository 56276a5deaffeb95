// Shared by the binding files, each of which registers itself with a static Binder.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <chrono>

#include "core/support/runtime.hpp"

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

// Settings for a call that releases the GIL and honours Ctrl-C. Make it while the GIL is held.
inline Context interruptible(int threads) {
  using Clock = std::chrono::steady_clock;
  Context context(threads);
  context.poll = [last = std::make_shared<Clock::time_point>(Clock::now())] {
    if (Clock::now() - *last < std::chrono::milliseconds(50)) return;
    const py::gil_scoped_acquire hold;
    if (PyErr_CheckSignals() != 0) throw py::error_already_set();
    *last = Clock::now();
  };
  return context;
}

template <class Work>
auto without_gil(Work&& work) {
  const py::gil_scoped_release release;
  return work();
}

// Hands a vector or Buffer to NumPy without copying it.
template <class Container>
auto to_numpy(Container values, std::vector<size_t> shape) {
  auto owner = std::make_unique<Container>(std::move(values));
  const auto* data = owner->data();
  const py::capsule keep(owner.get(), [](void* p) { delete static_cast<Container*>(p); });
  owner.release();
  return py::array_t<std::decay_t<decltype(*data)>>(std::move(shape), data, keep);
}

inline void require(bool condition, const char* message) {
  if (!condition) throw InputError(message);
}

}  // namespace vc::python
