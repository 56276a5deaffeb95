#include "python/readers.hpp"

#include <cstring>

namespace vc::python {

using namespace vc::detail;

namespace {

// NumPy's text takes four bytes a character, padded with zeros. Most labels need only one.
Label narrow(const char* item, size_t width, char* out) {
  u32 any = 0;
  size_t length = 0;
  for (size_t k = 0; k < width / 4; ++k) {
    u32 character;
    std::memcpy(&character, item + 4 * k, 4);
    any |= character;
    out[k] = static_cast<char>(character);
    length = character ? k + 1 : length;
  }
  return any < 256 ? Label{{out, length}, 1} : Label{{item, 4 * length}, 4};
}

// The layouts are fixed by the Arrow C data and stream interfaces.
struct ArrowSchema {
  const char *format, *name, *metadata;
  std::int64_t flags, n_children;
  ArrowSchema **children, *dictionary;
  void (*release)(ArrowSchema*);
  void* private_data;
};
struct ArrowArray {
  std::int64_t length, null_count, offset, n_buffers, n_children;
  const void** buffers;
  ArrowArray **children, *dictionary;
  void (*release)(ArrowArray*);
  void* private_data;
};
struct ArrowStream {
  int (*get_schema)(ArrowStream*, ArrowSchema*);
  int (*get_next)(ArrowStream*, ArrowArray*);
  const char* (*get_last_error)(ArrowStream*);
  void (*release)(ArrowStream*);
  void* private_data;
};

template <class T>
struct Owned : T {
  Owned() : T{} {}
  Owned(const Owned&) = delete;
  ~Owned() {
    if (this->release) this->release(this);
  }
};

template <class Offset>
std::string_view between_offsets(const ArrowArray& array, size_t i) {
  const Offset* offsets = static_cast<const Offset*>(array.buffers[1]);
  return {static_cast<const char*>(array.buffers[2]) + offsets[i],
          static_cast<size_t>(offsets[i + 1] - offsets[i])};
}

std::string_view from_view(const ArrowArray& array, size_t i) {
  const auto* view = static_cast<const std::int32_t*>(array.buffers[1]) + 4 * i;
  const size_t length = view[0];
  if (length <= 12) return {reinterpret_cast<const char*>(view + 1), length};
  return {static_cast<const char*>(array.buffers[2 + view[2]]) + view[3], length};
}

}  // namespace

LabelColumn item_labels(const char* data, size_t rows, size_t width, bool text) {
  const auto read = [=](size_t begin, size_t end, Label* out, std::vector<char>& scratch) {
    if (text) scratch.resize((end - begin) * width / 4);
    for (size_t i = begin; i < end; ++i)
      *out++ = text ? narrow(data + i * width, width, scratch.data() + (i - begin) * width / 4)
                    : Label{{data + i * width, width}};
  };
  return {rows, read};
}

LabelColumn object_labels(PyObject* const* items, size_t rows) {
  const auto read = [=](size_t begin, size_t end, Label* out, std::vector<char>&) {
    for (size_t i = begin; i < end; ++i) __builtin_prefetch(items[i]);
    for (size_t i = begin; i < end; ++i) {
      PyObject* item = items[i];
      if (item && PyUnicode_CheckExact(item) && PyUnicode_IS_COMPACT(item)) {
        const size_t kind = PyUnicode_KIND(item);
        *out++ = {{static_cast<const char*>(PyUnicode_DATA(item)), kind * PyUnicode_GET_LENGTH(item)},
                  static_cast<unsigned char>(kind)};
      } else {
        *out++ = {{reinterpret_cast<const char*>(items + i), sizeof item}};
      }
    }
  };
  return {rows, read};
}

LabelColumn arrow_labels(void* arrow_stream) {
  auto* stream = static_cast<ArrowStream*>(arrow_stream);
  Owned<ArrowSchema> schema;
  require(stream->release && stream->get_schema(stream, &schema) == 0, "The Arrow column cannot be read.");
  const std::string_view format = schema.format;
  require(format == "u" || format == "U" || format == "vu", "Expected an Arrow column of strings.");
  const char layout = format[0];

  std::vector<std::shared_ptr<Owned<ArrowArray>>> chunks;
  std::vector<size_t> starts{0};
  while (true) {
    auto chunk = std::make_shared<Owned<ArrowArray>>();
    require(stream->get_next(stream, chunk.get()) == 0, "The Arrow column cannot be read.");
    if (!chunk->release) break;
    starts.push_back(starts.back() + chunk->length);
    chunks.push_back(std::move(chunk));
  }
  const auto read = [=](size_t begin, size_t end, Label* out, std::vector<char>&) {
    size_t c = std::upper_bound(starts.begin(), starts.end(), begin) - starts.begin() - 1;
    for (size_t row = begin; row < end; ++row) {
      while (row >= starts[c + 1]) ++c;
      const ArrowArray& array = *chunks[c];
      const size_t i = array.offset + row - starts[c];
      const auto* valid = static_cast<const std::uint8_t*>(array.buffers[0]);
      if (valid && array.null_count != 0 && !(valid[i / 8] >> i % 8 & 1)) {
        *out++ = {{}, 1};
      } else {
        *out++ = {layout == 'v'   ? from_view(array, i)
                  : layout == 'u' ? between_offsets<std::int32_t>(array, i)
                                  : between_offsets<std::int64_t>(array, i)};
      }
    }
  };
  return {starts.back(), read};
}

}  // namespace vc::python
