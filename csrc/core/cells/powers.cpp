#include "core/cells/powers.hpp"

namespace vc::detail {

Buffer<double> cell_powers(const Context& context, const u32* cell_of, size_t rows, size_t cells,
                           const Variable& variable, const double* shares, const double* own) {
  if (std::any_of(cell_of, cell_of + rows, [&](u32 cell) { return cell >= cells; }))
    throw InputError("A row's cell is out of range.");
  Buffer<double> result(4 * cells, 0.0);
  Context in_order = context;
  in_order.threads = 1;
  const auto each_row = [&](auto&& update) {
    parallel_ranges(in_order, rows, 1 << 20, [&](size_t begin, size_t end, size_t) {
      for (size_t i = begin; i < end; ++i) {
        if (i + kAhead < rows) __builtin_prefetch(&result[size_t{4} * cell_of[i + kAhead]]);
        const double value = variable.data[i * variable.stride] - variable.origin;
        update(i, value, shares ? shares[i] : 1.0, &result[size_t{4} * cell_of[i]]);
      }
    });
  };

  // Running means, with the shares so far in the second place.
  each_row([](size_t, double value, double share, double* cell) {
    cell[1] += share;
    cell[0] += (value - cell[0]) * (share / cell[1]);
  });
  for (size_t c = 0; c < cells; ++c) result[4 * c + 1] = 0;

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
