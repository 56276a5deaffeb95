// Reads labels in place from NumPy arrays, Python objects and Arrow strings. These loops run once a record,
// so they are compiled apart from the bindings, fully optimised and without pybind11.
#pragma once

#include <Python.h>

#include <optional>

#include "core/cells/labels.hpp"

namespace vc::python {

struct LabelColumn {
  size_t rows;
  detail::ReadLabels read;
  detail::SignLabels sign = {};
  std::function<void(std::size_t)> fetch = {};  // warms the cache for reading one row of Arrow text
};

// Items of `width` bytes each, which are NumPy's UTF-32 if they are `text`.
LabelColumn item_labels(const char* data, size_t rows, size_t width, bool text);

// Strings go by their text and other objects by their identity, which Python then refines.
LabelColumn object_labels(PyObject* const* items, size_t rows);

// Drains an ArrowArrayStream of strings. The result keeps its chunks.
LabelColumn arrow_labels(void* arrow_stream);

// A new list of the strings in some rows of such a column, with None for a null. Null if Python has raised.
PyObject* arrow_texts(const LabelColumn& column, const detail::u32* rows, size_t count);

// The distinct characters of some strings, and the distinct first ones, where an empty string gives zero.
struct Characters {
  std::vector<detail::u32> anywhere, first;
};

// Nothing if an item is not a string.
std::optional<Characters> characters_of(PyObject* const* items, size_t count);

}  // namespace vc::python
