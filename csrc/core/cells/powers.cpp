#include "core/cells/powers.hpp"

namespace vc::detail {
namespace {

constexpr size_t kMostParts = 8;    // each reads every row's cell
constexpr size_t kSifted = 4096;    // rows that are sifted at once
constexpr size_t kRound = 1 << 22;  // rows between chances to interrupt

}  // namespace

Buffer<double> cell_powers(const Context& context, const u32* cell_of, size_t rows, size_t cells,
                           const Variable& variable, const double* shares, const double* own) {
  if (std::any_of(cell_of, cell_of + rows, [&](u32 cell) { return cell >= cells; }))
    throw InputError("A row's cell is out of range.");
  Buffer<double> result(4 * cells);
  // Each thread takes a range of the cells, and reads their rows in order, so threads change no bit.
  const Context sized = context.sized_for(cells);
  const size_t parts = std::min<size_t>(sized.threads, kMostParts), span = ceil_div(cells, parts);
  const auto each_cell = [&](auto&& update) {
    parallel_ranges(sized, cells, 1 << 16, [&](size_t begin, size_t end, size_t) {
      for (size_t c = begin; c < end; ++c) update(&result[4 * c]);
    });
  };
  const auto each_row = [&](auto&& update) {
    for (size_t start = 0; start < rows; start += kRound) {
      parallel_for(sized, parts, [&](size_t part, int) {
        const size_t first = part * span, end = std::min(start + kRound, rows);
        size_t chosen[kSifted];
        for (size_t at = start; at < end; at += kSifted) {
          size_t n = 0;
          for (size_t i = at; i < std::min(at + kSifted, end); ++i) {
            chosen[n] = i;
            n += cell_of[i] - first < span;
          }
          for (size_t j = 0; j < n; ++j) {
            if (j + kAhead < n) __builtin_prefetch(&result[size_t{4} * cell_of[chosen[j + kAhead]]]);
            const size_t i = chosen[j];
            const double value = variable.data[i * variable.stride] - variable.origin;
            update(i, value, shares ? shares[i] : 1.0, &result[size_t{4} * cell_of[i]]);
          }
        }
      });
    }
  };
  each_cell([](double* cell) { std::fill_n(cell, 4, 0.0); });

  // Running means, with the shares so far in the second place.
  each_row([](size_t, double value, double share, double* cell) {
    cell[1] += share;
    cell[0] += (value - cell[0]) * (share / cell[1]);
  });
  each_cell([](double* cell) { cell[1] = 0; });

  // Records at e from a row's mean, which is d from the cell's, add the binomial expansion of (e + d)^k.
  each_row([own](size_t row, double value, double share, double* cell) {
    const double d = value - cell[0], square = share * d * d;
    const double s2 = own ? own[3 * row] : 0, s3 = own ? own[3 * row + 1] : 0,
                 s4 = own ? own[3 * row + 2] : 0;
    cell[1] += square + s2;
    cell[2] += (square + 3 * s2) * d + s3;
    cell[3] += ((square + 6 * s2) * d + 4 * s3) * d + s4;
  });
  return result;
}

}  // namespace vc::detail
