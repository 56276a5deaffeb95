// Each cell's mean, and the sums of powers of the deviations from it.
#pragma once

#include "core/cells/cells.hpp"

namespace vc::detail {

// [cell][4]: the mean, measured from the variable's origin, then the central sums of the powers 2, 3 and 4.
// A row counts `shares` times, if they are given. If it is itself the mean of so many records, `own` holds
// their three central sums, [row][3]. Throws InputError for a cell out of range.
Buffer<double> cell_powers(const Context& context, const u32* cell_of, size_t rows, size_t cells,
                           const Variable& variable, const double* shares, const double* own);

}  // namespace vc::detail
