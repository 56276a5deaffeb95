// Quantiles of F, which give those of chi-square and the normal too.
#pragma once

namespace vc::detail {

// The value that F on q and r degrees of freedom exceeds with probability alpha. Either may be infinite, and
// neither need be whole. It has eleven digits while the lesser is at most 2^53, the most records there can
// be. NaN unless both are positive and 0 < alpha < 1.
double f_upper(double q, double r, double alpha);

}  // namespace vc::detail
