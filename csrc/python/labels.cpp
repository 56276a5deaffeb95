#include "python/bindings.hpp"
#include "python/readers.hpp"

namespace vc::python::VC_FILE {
namespace {

py::tuple to_python(Numbering numbering) {
  const size_t rows = numbering.codes.size(), distinct = numbering.first.size();
  return py::make_tuple(to_numpy(std::move(numbering.codes), {rows}),
                        to_numpy(std::move(numbering.first), {distinct}));
}

void require_column(const py::array& values) {
  require(values.ndim() == 1 && (values.flags() & py::array::c_style),
          "Labels must be one contiguous column.");
}

py::tuple numbered(const LabelColumn& column, int threads) {
  const Context context = interruptible(threads);
  return to_python(
      without_gil([&] { return number_labels(context, column.rows, column.read, column.sign); }));
}

py::tuple number_items(const py::array& values, int threads) {
  require_column(values);
  const char* data = static_cast<const char*>(values.data());
  const bool text = values.dtype().kind() == 'U';
  return numbered(item_labels(data, values.size(), values.itemsize(), text), threads);
}

// While this is read the GIL is held and no signal handler runs, so nothing can free an object.
LabelColumn object_column(const py::array& values) {
  require_column(values);
  require(values.dtype().kind() == 'O', "Expected an array of objects.");
  return object_labels(static_cast<PyObject* const*>(values.data()), values.size());
}

py::tuple number_objects(const py::array& values, int threads) {
  const LabelColumn column = object_column(values);
  return to_python(number_labels(Context(threads), column.rows, column.read));
}

LabelColumn arrow_column(const py::capsule& capsule) {
  void* stream = PyCapsule_GetPointer(capsule.ptr(), "arrow_array_stream");
  if (!stream) throw py::error_already_set();
  return arrow_labels(stream);
}

py::tuple number_arrow_strings(const py::capsule& capsule, int threads) {
  const LabelColumn column = arrow_column(capsule);
  const Context context = interruptible(threads);
  auto serial =
      without_gil([&] { return number_serial_labels(context, column.rows, column.read, column.sign); });
  return serial ? to_python(std::move(*serial)) : numbered(column, threads);
}

// Strings of one byte a character sort as their bytes do. None for any others.
py::object order_objects(const py::array& values) {
  const LabelColumn column = object_column(values);
  auto order = order_labels(Context(1), column.rows, column.read, PyUnicode_1BYTE_KIND);
  if (!order) return py::none();
  return to_numpy(std::move(*order), {column.rows});
}

py::array order_arrow_strings(const py::capsule& capsule) {
  const LabelColumn column = arrow_column(capsule);
  const Context context = interruptible(1);
  auto order = without_gil([&] { return order_labels(context, column.rows, column.read, 0); });
  require(order.has_value(), "A null has no place in the order.");
  return to_numpy(std::move(*order), {column.rows});
}

py::array objects_other_than_names(const py::array& values) {
  const LabelColumn column = object_column(values);
  return to_numpy(other_than_names(Context(1), column.rows, column.read, PyUnicode_1BYTE_KIND),
                  {column.rows});
}

py::array arrow_strings_other_than_names(const py::capsule& capsule) {
  const LabelColumn column = arrow_column(capsule);
  const Context context = interruptible(1);
  return to_numpy(without_gil([&] { return other_than_names(context, column.rows, column.read, 0); }),
                  {column.rows});
}

py::object arrow_strings_at(const py::capsule& capsule, const Array<u32>& rows) {
  PyObject* texts = arrow_texts(arrow_column(capsule), rows.data(), rows.size());
  if (!texts) throw py::error_already_set();
  return py::reinterpret_steal<py::object>(texts);
}

template <class T>
std::pair<T, T> integer_extremes(const py::array_t<T, py::array::c_style>& values, int threads) {
  require(values.size() > 0, "An empty column has no extremes.");
  const Context context = interruptible(threads);
  const T* data = values.data();
  const size_t size = values.size();
  return without_gil([&] { return extremes(context, data, size); });
}

const Binder binder([](py::module_& module) {
  module.def("number_items", &number_items);
  module.def("number_objects", &number_objects);
  module.def("number_arrow_strings", &number_arrow_strings);
  module.def("order_objects", &order_objects);
  module.def("order_arrow_strings", &order_arrow_strings);
  module.def("objects_other_than_names", &objects_other_than_names);
  module.def("arrow_strings_other_than_names", &arrow_strings_other_than_names);
  module.def("arrow_strings_at", &arrow_strings_at);
  module.def("extremes", &integer_extremes<std::int32_t>, py::arg().noconvert(), py::arg());
  module.def("extremes", &integer_extremes<std::int64_t>, py::arg().noconvert(), py::arg());
});

}  // namespace
}  // namespace vc::python::VC_FILE
