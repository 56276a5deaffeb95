// Records in, sparse cells out.
#pragma once

#include "core/support/runtime.hpp"

namespace vc::detail {

constexpr size_t kMaxFactors = 40;
constexpr size_t kMaxRows = 0xFFFFFFFE;  // in one call; also the most cells, and levels of a factor

// A view of integer labels: row i has the code data[i] - offset, which must lie in [0, bound).
struct Column {
  const void* data;
  int width;   // bytes in an item: 4 or 8
  u64 offset;  // subtracted modulo 2^(8 width), so negative labels work too
  u32 bound;
};

// The filled cells of a cross-classification, in lexicographic order of their codes.
struct CellTable {
  std::vector<Buffer<u32>> codes;  // [factor][cell]
  std::vector<u32> bounds;         // [factor]: every code is below its bound, and some may be unused
  Buffer<double> counts;           // [cell]: whole and positive

  size_t size() const { return counts.size(); }
};

// Throws InputError unless each count is whole and positive, and their total is at most 2^53.
void check_counts(const double* counts, size_t size);

// The distinct rows of `columns`. A cell's count is its number of rows or, given `weights`, their total.
// `cell_of`, if given, receives each row's cell. Throws InputError for a code out of range.
CellTable group_rows(const Context& context, const std::vector<Column>& columns, size_t rows,
                     const double* weights = nullptr, u32* cell_of = nullptr);

// Cells with the sufficient statistics of some numeric variables.
struct Summary {
  CellTable table;
  Buffer<double> means;        // [cell][variable], measured from each variable's origin
  std::vector<double> within;  // [variable][variable]: products of deviations from the cell means
};

struct Variable {
  const double* data;
  size_t stride;  // in items
  double origin;  // a typical value: subtracting it first keeps the digits that vary
};

// Tabulates records or, with `weights`, merges rows that are themselves the means of so many records.
Summary summarise(const Context& context, const std::vector<Column>& columns, size_t rows,
                  const std::vector<Variable>& variables, const double* weights = nullptr);

}  // namespace vc::detail
