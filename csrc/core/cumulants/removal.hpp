// Residuals from least squares on factors and covariates, in a bounded number of passes over the cells.
#pragma once

#include "core/design/layout.hpp"

namespace vc::detail {

using Partitions = std::vector<const Partition*>;

// Replaces each response, a value for each cell, by (I - H) of it. H projects onto the levels of `factors`,
// none of which is nested in another, and onto the covariates. Cells weigh as much as their records.
// Returns false if the iteration for crossed factors was cut short.
bool remove_effects(const Context& context, const Partition& cells, const Partitions& factors,
                    std::vector<Buffer<double>> covariates, std::vector<Buffer<double>>& responses);

}  // namespace vc::detail
