#include "core/cells/cells.hpp"

#include <cmath>

#include "core/cells/moments.hpp"
#include "core/cells/tabulator.hpp"

namespace vc::detail {
namespace {

constexpr double kMaxRecords = 9007199254740992.0;  // 2^53: doubles count exactly up to here

int key_bits(const std::vector<Column>& columns) {
  int bits = 0;
  for (const Column& column : columns) bits += code_bits(column);
  return bits;
}

void check_size(const std::vector<Column>& columns, size_t rows) {
  if (columns.empty() || columns.size() > kMaxFactors) throw InputError("A design has from 1 to 40 factors.");
  if (rows > kMaxRows)
    throw InputError("One table holds at most 4,294,967,294 rows. Tabulate it in parts, and add the cells.");
}

template <class Load>
Summary tabulate(const Context& context, const std::vector<Column>& columns, size_t rows,
                 const Variable& variable, u32* cell_of) {
  const int bits = key_bits(columns);
  const Context sized = context.sized_for(rows);
  if (bits - bucket_bits(rows, bits) <= 32)
    return Tabulator<u32, Load>(sized, columns, rows, bits).run(variable, cell_of);
  return Tabulator<u64, Load>(sized, columns, rows, bits).run(variable, cell_of);
}

// The codes do not fit one key: number the combinations of as many as do, and treat that as one factor.
CellTable group_wide(const Context& context, const std::vector<Column>& columns, size_t rows, u32* cell_of) {
  std::vector<Column> head = columns;
  while (key_bits(head) > 64) head.pop_back();
  Buffer<u32> combination(rows);
  const CellTable combinations = group_rows(context, head, rows, nullptr, combination.data());
  std::vector<Column> rest{{combination.data(), 4, 0, static_cast<u32>(combinations.size())}};
  rest.insert(rest.end(), columns.begin() + head.size(), columns.end());
  CellTable folded = group_rows(context, rest, rows, nullptr, cell_of);

  CellTable table;
  for (const Column& column : columns) table.bounds.push_back(column.bound);
  for (const auto& codes : combinations.codes) {
    auto& unfolded = table.codes.emplace_back(folded.size());
    for (size_t c = 0; c < folded.size(); ++c) unfolded[c] = codes[folded.codes[0][c]];
  }
  for (size_t f = 1; f < rest.size(); ++f) table.codes.push_back(std::move(folded.codes[f]));
  table.counts = std::move(folded.counts);
  return table;
}

}  // namespace

void check_counts(const double* counts, size_t size) {
  double total = 0;
  for (size_t i = 0; i < size; ++i) {
    if (!(counts[i] >= 1) || counts[i] != std::floor(counts[i]))
      throw InputError("The count of a filled cell must be a whole number from 1.");
    total += counts[i];
  }
  if (!(total <= kMaxRecords))
    throw InputError("The counts add to more than 2^53 records, which is the limit.");
}

CellTable group_rows(const Context& context, const std::vector<Column>& columns, size_t rows,
                     const double* weights, u32* cell_of) {
  check_size(columns, rows);
  Buffer<u32> own;
  if (weights) {
    check_counts(weights, rows);
    if (!cell_of) cell_of = (own = Buffer<u32>(rows)).data();
  }
  CellTable table = key_bits(columns) > 64 ? group_wide(context, columns, rows, cell_of)
                                           : tabulate<u32>(context, columns, rows, {}, cell_of).table;
  if (weights) {
    std::fill(table.counts.begin(), table.counts.end(), 0.0);
    for (size_t i = 0; i < rows; ++i) table.counts[cell_of[i]] += weights[i];
  }
  return table;
}

Summary summarise(const Context& context, const std::vector<Column>& columns, size_t rows,
                  const std::vector<Variable>& variables, const double* weights) {
  check_size(columns, rows);
  const size_t width = variables.size();
  if (width == 0) return {group_rows(context, columns, rows, weights), {}, {}};
  if (width == 1 && !weights && key_bits(columns) <= 64)
    return tabulate<double>(context, columns, rows, variables[0], nullptr);

  Buffer<u32> cell_of(rows);
  Summary result;
  result.table = group_rows(context, columns, rows, weights, cell_of.data());
  take_moments(context.sized_for(rows), cell_of, variables, weights, result);
  return result;
}

}  // namespace vc::detail
