// Numbers arbitrary labels.
#pragma once

#include <optional>

#include "core/cells/cells.hpp"
#include "core/cells/signature.hpp"

namespace vc::detail {

// read(begin, end, out, scratch) writes the labels of at most kLabelBlock rows. It may keep their bytes in
// `scratch`, and is called from several threads at once.
constexpr size_t kLabelBlock = 256;
using ReadLabels = std::function<void(size_t, size_t, Label*, std::vector<char>&)>;

// A quicker way for a reader that has one: sign(begin, end, out) writes the signatures of those rows, or
// returns false if it cannot, as where a label is too long.
using SignLabels = std::function<bool(size_t, size_t, ShortSignature*)>;

struct Numbering {
  Buffer<u32> codes;       // [row]
  std::vector<u32> first;  // [code]: a row that has it
};

// In order of first appearance, which `first` then holds.
Numbering number_labels(const Context& context, size_t rows, const ReadLabels& read,
                        const SignLabels& sign = {});

// In order of their numbers, if there are many labels and all are one prefix with a number. Their bytes must
// stay in place, and any that is not of kind 0 must be empty: those are nulls, and share the last code.
std::optional<Numbering> number_serial_labels(const Context& context, size_t rows, const ReadLabels& read,
                                              const SignLabels& sign);

// The rows in the order of their bytes, which must stay in place. Equal labels keep their order. Nothing, if
// a label is not of this kind.
std::optional<Buffer<u32>> order_labels(const Context& context, size_t rows, const ReadLabels& read,
                                        unsigned char kind);

// [row]: 0 if the label is a "name", which has a letter and a digit of ASCII, and nothing else but - and _.
// No name is a number, a mark or a word, or has anything to trim, so the checks for those can pass over it.
// Any label that is not of this kind gets 1.
Buffer<bool> other_than_names(const Context& context, size_t rows, const ReadLabels& read,
                              unsigned char kind);

// The least and greatest of one or more integers.
template <class T>
std::pair<T, T> extremes(const Context& context, const T* values, size_t size);

}  // namespace vc::detail
