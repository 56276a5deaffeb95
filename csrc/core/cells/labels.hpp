// Numbers arbitrary labels in order of first appearance.
#pragma once

#include <string_view>

#include "core/cells/cells.hpp"

namespace vc::detail {

// Two labels are the same if their kinds and bytes are.
struct Label {
  std::string_view bytes;
  unsigned char kind = 0;  // below 8
};

// read(begin, end, out, scratch) writes the labels of at most kLabelBlock rows. It may keep their bytes in
// `scratch`, and is called from several threads at once.
constexpr size_t kLabelBlock = 256;
using ReadLabels = std::function<void(size_t, size_t, Label*, std::vector<char>&)>;

struct Numbering {
  Buffer<u32> codes;       // [row]
  std::vector<u32> first;  // [code]: the row where it first appears
};

Numbering number_labels(const Context& context, size_t rows, const ReadLabels& read);

// The least and greatest of one or more integers.
template <class T>
std::pair<T, T> extremes(const Context& context, const T* values, size_t size);

}  // namespace vc::detail
