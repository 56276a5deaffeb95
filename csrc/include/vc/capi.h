/* The C ABI of vc: Henderson's method 1, and its exact covariance, for crossed and nested random models.
 *
 * A model of t terms has m = t + 1 components (the terms, then the residual) and m + 1 uncorrected sums of
 * squares (the mean, the terms, then the total). Arrays are contiguous and row-major. The caller owns them
 * all, and no function keeps a pointer to one. An array with no entries may be NULL.
 *
 * Where counts are so unequal that doubles lose a covariance, it is found again in extended precision. If the
 * table is too large for that, the rows and columns of the components affected are NaN.
 *
 * Any function may be called from any thread. `threads` is the most that a call may use, or 0 for every
 * core. They are joined before it returns, and their number does not change a bit of the result.
 */
#ifndef VC_CAPI_H
#define VC_CAPI_H

#include <stddef.h>
#include <stdint.h>

/* A later version only adds functions and statuses, so a program runs with any library as new as its header.
 */
#define VC_ABI_VERSION 1

#if defined(_WIN32) && defined(VC_BUILDING)
#define VC_EXPORT __declspec(dllexport)
#elif defined(__GNUC__) && !defined(_WIN32)
#define VC_EXPORT __attribute__((visibility("default")))
#else
#define VC_EXPORT
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* After any status but VC_OK, vc_last_error says why, and output arrays hold nothing of use. */
typedef int vc_status;
enum {
  VC_OK = 0,
  VC_INVALID_ARGUMENT = 1,
  VC_NOT_ESTIMABLE = 2, /* the records cannot tell some of the components apart */
  VC_OUT_OF_MEMORY = 3,
  VC_INTERNAL_ERROR = 4
};

/* Factors, and random terms on them. Bit f of a term is set if it involves factor f: with factors a and b,
 * the terms {1, 2, 3} are a, b and a:b, and {1, 3} is b nested in a. */
typedef struct vc_model {
  size_t n_factors;     /* from 1 to 40 */
  const size_t* levels; /* [factor]: at most 2^31; some may be unused */
  size_t n_terms;       /* from 1 to 40, without the residual */
  const uint64_t* terms;
} vc_model;

/* A model on a table of counts. It never changes once made, so threads may share it. */
typedef struct vc_design vc_design;

/* The VC_ABI_VERSION that the library was built with. */
VC_EXPORT int vc_abi_version(void);

/* Why this thread's latest failed call failed, or "" if none has. Its next failure overwrites the text. */
VC_EXPORT const char* vc_last_error(void);

/* The design of a dense table, with an axis for each factor. On failure *design is NULL. */
VC_EXPORT vc_status vc_design_from_counts(const vc_model* model, const int64_t* counts, int threads,
                                          vc_design** design);

/* The design of rows in any order. codes[factor][row] runs from 0 to the factor's levels less one. A row
 * stands for counts[row] records, or for one if `counts` is NULL; the codes of a row of no records are not
 * read. On failure *design is NULL. */
VC_EXPORT vc_status vc_design_from_codes(const vc_model* model, const int32_t* const* codes,
                                         const int64_t* counts, size_t n_rows, int threads,
                                         vc_design** design);

/* Does nothing with NULL. */
VC_EXPORT void vc_design_free(vc_design* design);

/* m, or 0 for NULL. */
VC_EXPORT size_t vc_design_n_components(const vc_design* design);

/* out[m + 1][m] = K, where E(U_z) = N mu^2 + sum_w K[z][w] s_w. */
VC_EXPORT vc_status vc_design_expectation_coefficients(const vc_design* design, double* out);

/* out[m + 1][m + 1][m][m] = K, where cov(U_z, U_v) = sum_w sum_s K[z][v][w][s] s_w s_s at mu = 0. */
VC_EXPORT vc_status vc_design_covariance_coefficients(const vc_design* design, double* out);

/* out[m][m]: the covariance of the estimates under normality, when the true values are components[m]. */
VC_EXPORT vc_status vc_design_covariance(const vc_design* design, const double* components, double* out);

/* estimates[m] from a finite response[row], with codes as for vc_design_from_codes. Some may be negative;
 * covariance[m][m] is evaluated with those set to zero. */
VC_EXPORT vc_status vc_fit(const vc_model* model, const int32_t* const* codes, const double* response,
                           size_t n_rows, int threads, double* estimates, double* covariance);

/* out[n_tables][n_sets][m][m]: the covariance of the estimates for each of the dense tables that lie end to
 * end in `counts`, at each of components[n_sets][m], which run from 0 to 1e100. A table that cannot estimate
 * the model gives NaN, and the status is still VC_OK. */
VC_EXPORT vc_status vc_batch_covariance(const vc_model* model, const int64_t* counts, size_t n_tables,
                                        const double* components, size_t n_sets, int threads, double* out);

#ifdef __cplusplus
}
#endif

#endif
