// Letting go of the GIL and taking it back, in a way that survives the interpreter's exit.
//
// Before Python 3.14, a daemon thread that asks for the GIL during that exit is ended with pthread_exit. That
// unwinds its C++ frames, which aborts the process at the first destructor that wants the GIL, and frees
// Python's objects without it. Such a thread sleeps here instead until the process ends, as it does in 3.14.
// So use these, and never pybind11's gil_scoped_release and gil_scoped_acquire.
#pragma once

#include <pybind11/pybind11.h>

#include <chrono>
#include <thread>

#include "core/support/runtime.hpp"

namespace vc::python {

// For a call of Python's C API that may wait for the GIL. C throws nothing, so all that can be caught is the
// unwinding that ends the thread.
template <class Call>
auto or_sleep(Call&& call) {
  try {
    return call();
  } catch (...) {
    while (true) std::this_thread::sleep_for(std::chrono::hours(1));
  }
}

// Releases or holds the GIL for a scope, and then leaves it as it was.
class GilScope {
 public:
  explicit GilScope(bool hold) : held_before_(!released_) { set(hold); }
  GilScope(const GilScope&) = delete;
  ~GilScope() { set(held_before_); }

 private:
  static void set(bool hold) {
    if (hold && released_) {
      or_sleep([] { PyEval_RestoreThread(std::exchange(released_, nullptr)); });
    } else if (!hold && !released_) {
      released_ = PyEval_SaveThread();
    }
  }

  static inline thread_local PyThreadState* released_ = nullptr;
  const bool held_before_;
};

template <class Work>
auto without_gil(Work&& work) {
  const GilScope scope(false);
  return work();
}

// Takes the GIL back within without_gil, on the thread that called it and on no worker.
template <class Work>
auto with_gil(Work&& work) {
  const GilScope scope(true);
  return work();
}

// Calls a Python function, whose code may itself pass the GIL on. The GIL must be held.
template <class... Arguments>
pybind11::object call_back(const pybind11::handle& function, Arguments&&... arguments) {
  const pybind11::tuple packed = pybind11::make_tuple(std::forward<Arguments>(arguments)...);
  PyObject* result = or_sleep([&] { return PyObject_CallObject(function.ptr(), packed.ptr()); });
  if (!result) throw pybind11::error_already_set();
  return pybind11::reinterpret_steal<pybind11::object>(result);
}

// Settings for a call that releases the GIL and honours Ctrl-C.
inline detail::Context interruptible(int threads) {
  using Clock = std::chrono::steady_clock;
  detail::Context context(threads);
  context.poll = [last = std::make_shared<Clock::time_point>(Clock::now())] {
    if (Clock::now() - *last < std::chrono::milliseconds(50)) return;
    with_gil([] {
      if (or_sleep(PyErr_CheckSignals) != 0) throw pybind11::error_already_set();
    });
    *last = Clock::now();
  };
  return context;
}

}  // namespace vc::python
