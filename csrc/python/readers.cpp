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

constexpr Label kNull{{}, 1};  // a missing Arrow string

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

// Rows [begin, end) of a chunk, whose strings lie end to end.
template <class Offset>
void read_offsets(const ArrowArray& array, size_t begin, size_t end, Label* out) {
  const auto* offsets = static_cast<const Offset*>(array.buffers[1]);
  const auto* text = static_cast<const char*>(array.buffers[2]);
  for (size_t i = begin; i < end; ++i)
    *out++ = {{text + offsets[i], static_cast<size_t>(offsets[i + 1] - offsets[i])}};
}

bool is_null(const ArrowArray& array, size_t i) {
  const auto* valid = static_cast<const std::uint8_t*>(array.buffers[0]);
  return array.null_count != 0 && valid && !(valid[i / 8] >> i % 8 & 1);
}

// A view is a length and either the string or, past 12 bytes, where it is. That of a null may hold anything.
void read_views(const ArrowArray& array, size_t begin, size_t end, Label* out) {
  const auto* views = static_cast<const std::int32_t*>(array.buffers[1]);
  for (size_t i = begin; i < end; ++i) {
    const std::int32_t* view = views + 4 * i;
    const size_t length = view[0];
    const char* text = reinterpret_cast<const char*>(view + 1);
    if (length > 12 && !is_null(array, i))
      text = static_cast<const char*>(array.buffers[2 + view[2]]) + view[3];
    *out++ = {{text, length}};
  }
}

// These write the signatures of some rows, and return false if any is too long.
template <class Offset>
bool sign_offsets(const ArrowArray& array, size_t begin, size_t end, ShortSignature* out) {
  const auto* offsets = static_cast<const Offset*>(array.buffers[1]);
  const auto* text = static_cast<const char*>(array.buffers[2]);
  const size_t after = offsets[array.offset + array.length] - offsets[end - 1];
  if (after <= ShortSignature::kInline) return false;  // a load would pass the end of the text
  for (size_t i = begin; i < end; ++i) {
    const size_t length = offsets[i + 1] - offsets[i];
    __builtin_prefetch(offsets + i + kLabelBlock);
    __builtin_prefetch(text + offsets[i] + 8 * kLabelBlock);
    if (length > ShortSignature::kInline) return false;
    out++->sign_padded(text + offsets[i], length);
  }
  return true;
}

bool sign_views(const ArrowArray& array, size_t begin, size_t end, ShortSignature* out) {
  const auto* views = static_cast<const u32*>(array.buffers[1]);
  for (const u32* view = views + 4 * begin; view < views + 4 * end; view += 4) {
    __builtin_prefetch(view + 4 * kLabelBlock);
    if (*view > ShortSignature::kInline) return false;
    out++->sign_padded(reinterpret_cast<const char*>(view + 1), *view);
  }
  return true;
}

// The chunks of a column. Some may be empty.
struct Chunks {
  std::vector<std::unique_ptr<Owned<ArrowArray>>> arrays;
  std::vector<size_t> starts{0};

  // Calls body(array, from, to, out) on each piece of the rows [begin, end), until one returns false.
  template <class Out, class Body>
  bool each(size_t begin, size_t end, Out* out, Body&& body) const {
    size_t c = std::upper_bound(starts.begin(), starts.end(), begin) - starts.begin() - 1;
    for (; begin < end; ++c) {
      const size_t n = std::min(end, starts[c + 1]) - begin, from = arrays[c]->offset + begin - starts[c];
      if (n > 0 && !body(*arrays[c], from, from + n, out)) return false;
      begin += n;
      out += n;
    }
    return true;
  }
};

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
  const bool views = format == "vu", large = format == "U";
  const auto read_chunk = views   ? read_views
                          : large ? read_offsets<std::int64_t>
                                  : read_offsets<std::int32_t>;
  const auto sign_chunk = views   ? sign_views
                          : large ? sign_offsets<std::int64_t>
                                  : sign_offsets<std::int32_t>;

  const auto chunks = std::make_shared<Chunks>();
  while (true) {
    auto chunk = std::make_unique<Owned<ArrowArray>>();
    require(stream->get_next(stream, chunk.get()) == 0, "The Arrow column cannot be read.");
    if (!chunk->release) break;
    chunks->starts.push_back(chunks->starts.back() + chunk->length);
    chunks->arrays.push_back(std::move(chunk));
  }
  const auto read = [=](size_t begin, size_t end, Label* labels, std::vector<char>&) {
    chunks->each(begin, end, labels, [&](const ArrowArray& array, size_t from, size_t to, Label* out) {
      read_chunk(array, from, to, out);
      for (size_t i = from; i < to && array.null_count != 0; ++i)
        if (is_null(array, i)) out[i - from] = kNull;
      return true;
    });
  };
  const auto sign = [=](size_t begin, size_t end, ShortSignature* signatures) {
    return chunks->each(begin, end, signatures,
                        [&](const ArrowArray& array, size_t from, size_t to, ShortSignature* out) {
                          if (!sign_chunk(array, from, to, out)) return false;
                          for (size_t i = from; i < to && array.null_count != 0; ++i)
                            if (is_null(array, i)) out[i - from].sign(kNull);
                          return true;
                        });
  };
  const auto fetch = [=, width = views   ? 16
                                 : large ? 8
                                         : 4](size_t row) {
    char unused;
    chunks->each(row, row + 1, &unused, [&](const ArrowArray& array, size_t from, size_t, char*) {
      __builtin_prefetch(static_cast<const char*>(array.buffers[1]) + from * width);
      return true;
    });
  };
  return {chunks->starts.back(), read, sign, fetch};
}

PyObject* arrow_texts(const LabelColumn& column, const u32* rows, size_t count) {
  std::vector<Label> labels(count);
  std::vector<char> scratch;
  for (size_t k = 0; k < count; ++k) {
    require(rows[k] < column.rows, "The Arrow column has no such row.");
    if (k + kAhead < count && rows[k + kAhead] < column.rows) column.fetch(rows[k + kAhead]);
    column.read(rows[k], size_t{rows[k]} + 1, &labels[k], scratch);
  }
  PyObject* list = PyList_New(count);
  for (size_t k = 0; list && k < count; ++k) {
    if (k + 8 < count) __builtin_prefetch(labels[k + 8].bytes.data());
    const std::string_view bytes = labels[k].bytes;
    PyObject* text = labels[k].kind == kNull.kind
                         ? Py_NewRef(Py_None)
                         : PyUnicode_DecodeUTF8(bytes.data(), bytes.size(), "surrogateescape");
    if (text)
      PyList_SET_ITEM(list, k, text);
    else
      Py_CLEAR(list);
  }
  return list;
}

std::optional<Characters> characters_of(PyObject* const* items, size_t count) {
  constexpr unsigned char kAnywhere = 1, kFirst = 2;
  std::vector<unsigned char> seen(256);
  Characters found;
  const auto meet = [&](Py_UCS4 character, unsigned char place) {
    if (character >= seen.size()) seen.resize(size_t{2} * character);
    if (seen[character] & place) return;
    seen[character] |= place;
    (place == kFirst ? found.first : found.anywhere).push_back(character);
  };
  for (size_t i = 0; i < count; ++i) {
    if (!items[i] || !PyUnicode_Check(items[i])) return std::nullopt;
    const int kind = PyUnicode_KIND(items[i]);
    const void* text = PyUnicode_DATA(items[i]);
    const Py_ssize_t length = PyUnicode_GET_LENGTH(items[i]);
    meet(length ? PyUnicode_READ(kind, text, 0) : 0, kFirst);
    if (kind == PyUnicode_1BYTE_KIND) {
      const auto* bytes = static_cast<const Py_UCS1*>(text);
      const unsigned char* known = seen.data();
      unsigned char all = kAnywhere;
      for (Py_ssize_t k = 0; k < length; ++k) all &= known[bytes[k]];
      if (all) continue;
    }
    for (Py_ssize_t k = 0; k < length; ++k) meet(PyUnicode_READ(kind, text, k), kAnywhere);
  }
  return found;
}

}  // namespace vc::python
