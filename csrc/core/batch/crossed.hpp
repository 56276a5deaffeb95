// The two-way crossed model of Searle (1958), one table in each lane.
//
// His (4) gives the covariance of the estimates from that of S_a, S_b and S_ab, which he writes H var(tt') H'
// and takes from the table of the uncorrected T's in 5.9. Here that differencing is done on paper. The sums
// are y'Ay, y'By and y'Ry, and by his (8) the covariance of y'Xy and y'Yy is 2 tr(XVYV):
//
//     A = C_a - W_N    B = C_b - W_N    C = C_ab - W_N    R = C - A - B    V = sum_w s_w Z_w Z_w'
//
// where s_a, s_b, s_ab and s_e are his alpha, beta, gamma and epsilon. To check a coefficient below
// against 5.9, take it from these, with f for the mean:
//
//     2 tr(AVAV) = var(T_a) - 2 cov(T_a, T_f) + var(T_f)
//     2 tr(AVBV) = cov(T_a, T_b) - cov(T_a, T_f) - cov(T_b, T_f) + var(T_f)
//     2 tr(AVCV) = cov(T_a, T_ab) - cov(T_a, T_f) - cov(T_ab, T_f) + var(T_f)
//     2 tr(CVCV) = var(T_ab) - 2 cov(T_ab, T_f) + var(T_f)
//
// The row effects reach B and R only through the departures from proportion E_ij = n_ij - n_i n_j / N, since
// R Z_a = -B Z_a = -Z_b D_b^-1 E'. So in a balanced design, where E is exactly 0, a huge component leaves no
// rounding error in the variances that do not depend on it.
#pragma once

#include "core/batch/lanes.hpp"

namespace vc::detail::lanes {

// Terms is 3 with the interaction, and 2 without.
template <class V, size_t Terms>
struct Crossed {
  static constexpr size_t kComponents = Terms + 1;
  static constexpr bool kInteraction = Terms == 3;
  // The equations count as singular if their determinant is this small beside the products that it sums.
  static constexpr double kSingular = 1e-12;
  static constexpr double kLopsided = 200;

  // A coefficient in tr(AVAV), tr(AVBV) and tr(BVBV).
  struct Traces {
    V AA, AB, BB;
  };
  // The formulas are for a, and those for b mirror them. They use the k's of his section 2, and
  // q_i = sum_j n_ij^2.
  struct Factor {
    // Of s_a^2.  AA: sum_i n_i^2 - 2 sum_i n_i^3 / N + k_1^2
    //            AB: sum_j [sum_i n_i E_ij^2 - (sum_i n_i E_ij)^2 / N] / n_j
    //            BB: sum_jj' (sum_i E_ij E_ij')^2 / (n_j n_j'), the double sum of var(T_b) with E for n
    Traces of_a_a;
    // Of 2 s_a s_ab.  AA: sum_i q_i (1 - 2 n_i / N + k_1 / N)
    //                 AB: sum_j [sum_i n_ij^2 E_ij - q_j sum_i n_i E_ij / N] / n_j
    //                 BB: sum_j q_j sum_i E_ij^2 / n_j^2
    Traces of_a_ab;
    // Of s_ab^2.  AA: sum_i q_i^2 (1 / n_i^2 - 2 / (N n_i)) + k_3^2
    //             AC: sum_i (sum_j n_ij^3 - q_i^2 / N) / n_i - sum n_ij^3 / N + k_3^2
    struct {
      V AA, AC;
    } of_ab_ab;
    V N_less_k1;    // of s_a in E(S_a), and of 2 s_a s_e in tr(AVAV)
    V k21_less_k1;  // sum E_ij^2 / n_j: of s_a in E(S_b), and of 2 s_a s_e in tr(AVBV) and tr(BVBV)
    V k12_less_k3;  // of s_ab in E(S_a), and of 2 s_ab s_e in tr(AVAV) and tr(AVCV)
    V df;           // a - 1: of s_e in E(S_a), and of s_e^2 in tr(AVAV) and tr(AVCV)
  };

  Factor factor[2];
  V of_a_b;  // sum E_ij^2: of 2 s_a s_b, in every trace but for its sign
  // Of s_e^2, 2 s_e s_ab and s_ab^2. The first two are sum n_ij^2 / (n_i n_j) - 1 and sum n_ij^3 / (n_i n_j)
  // - k_3 in tr(AVBV), and N' - 1 and N - k_3 in tr(CVCV).
  V AB[3], CC[3];
  V P_inverse[kComponents][3];  // [p]: the weights of S_a, S_b and S_ab in estimate p
  V of_within[kComponents];     // [p]: that of S_w, which is -P^-1 m / (N - N')
  V within_df;                  // N - N'
  V unusable;                   // NaN if the table cannot estimate the model, and otherwise 0
  V delicate;                   // positive if so many digits cancel that it must be done again in Extended
  V hopeless;                   // of a table in Extended: positive if even those digits are too few

  struct Margin {
    size_t levels, stride;
    V *size, *inverse;
  };

  // Sums over the levels of one factor, with q = the level's sum of n_ij^2.
  struct Powers {
    V q, q_mean, q_mean_squared, q_squared_mean, cubes, cubes_mean;
  };

  // Twice x where it is positive, and 0 elsewhere.
  static VC_INLINE V positive_part(const V& x) { return x + magnitude(x); }

  static size_t scratch(const BatchPlan& plan) {
    return 2 * plan.cells() + 2 * plan.extent[0] + 3 * plan.extent[1];
  }

  // tr(M) and tr(M^2) for M = Z_a'AZ_a, from positive terms. Returns k_1 / N.
  static VC_INLINE V add_margin(const Margin& margin, const V& N, const V& over_N, Factor& own) {
    V earlier = {};
    own.df -= 1.0;
    for (size_t i = 0; i < margin.levels; ++i) {
      const V size = margin.size[i], share = size * over_N, diagonal = share * (N - size);
      margin.inverse[i] = reciprocal(size);
      own.df += used(size);
      own.N_less_k1 += diagonal;
      own.of_a_a.AA += diagonal * diagonal + 2.0 * size * size * earlier;
      earlier += share * share;
    }
    return earlier;
  }

  // One pass along each level of the factor `own`, which also finds how the other factor reaches its form.
  static VC_INLINE Powers add_lines(const V* n, const V* E, const Margin& line, const Margin& along,
                                    const V& over_N, const V& k1_over_N, Factor& own, Factor& other) {
    Powers sums = {};
    for (size_t i = 0; i < line.levels; ++i) {
      V e2 = {}, size_e = {}, size_e2 = {}, q = {}, q_e = {}, cubes = {};
      for (size_t j = 0, at = i * line.stride; j < along.levels; ++j, at += along.stride) {
        const V square = E[at] * E[at];
        e2 += square;
        size_e += along.size[j] * E[at];
        size_e2 += along.size[j] * square;
        if constexpr (kInteraction) {
          const V n2 = n[at] * n[at];
          q += n2;
          q_e += n2 * E[at];
          cubes += n2 * n[at];
        }
      }
      const V inverse = line.inverse[i], centre = size_e * over_N, mean = q * inverse;
      other.k21_less_k1 += e2 * inverse;
      other.of_a_a.AB += (size_e2 - size_e * centre) * inverse;
      if constexpr (kInteraction) {
        other.of_a_ab.AB += q_e * inverse - mean * centre;
        other.of_a_ab.BB += mean * e2 * inverse;
        own.of_a_ab.AA += q * (1.0 - 2.0 * line.size[i] * over_N + k1_over_N);
        sums.q += q;
        sums.q_mean += mean;
        sums.q_mean_squared += mean * mean;
        sums.q_squared_mean += q * mean;
        sums.cubes += cubes;
        sums.cubes_mean += cubes * inverse;
      }
    }
    return sums;
  }

  // The 4-cycles through row i and the `Count` rows from k on, for both factors at once.
  template <size_t Count>
  static VC_INLINE void add_cycles(const V* E, const V* scaled, size_t i, size_t k, const Margin& rows,
                                   V& by_columns, V& by_rows) {
    V plain[Count] = {}, weighted[Count] = {};
    for (size_t j = 0; j < rows.stride; ++j)
#pragma GCC unroll 4
      for (size_t r = 0; r < Count; ++r) {
        const V x = E[(k + r) * rows.stride + j];
        plain[r] += E[i * rows.stride + j] * x;
        weighted[r] += scaled[j] * x;
      }
#pragma GCC unroll 4
    for (size_t r = 0; r < Count; ++r) {
      by_columns += weighted[r] * weighted[r];
      by_rows += plain[r] * plain[r] * rows.inverse[k + r];
    }
  }

  // The double sums of var(T_a) and var(T_b), in 5.1 and 5.9, and the only sums that are not linear in the
  // cells. They run over pairs of rows, the shorter side.
  VC_INLINE void add_all_cycles(const V* E, V* scaled, const Margin& rows, const Margin& columns) {
    for (size_t i = 0; i < rows.levels; ++i) {
      if (!any(rows.size[i])) continue;
      V plain = {}, weighted = {}, by_columns = {}, by_rows = {};
      for (size_t j = 0; j < columns.levels; ++j) {
        const V x = E[i * rows.stride + j];
        scaled[j] = x * columns.inverse[j];
        plain += x * x;
        weighted += scaled[j] * x;
      }
      size_t k = 0;
      for (; k + 4 <= i; k += 4) add_cycles<4>(E, scaled, i, k, rows, by_columns, by_rows);
      if (i - k == 3) add_cycles<3>(E, scaled, i, k, rows, by_columns, by_rows);
      if (i - k == 2) add_cycles<2>(E, scaled, i, k, rows, by_columns, by_rows);
      if (i - k == 1) add_cycles<1>(E, scaled, i, k, rows, by_columns, by_rows);
      of_a_b += plain;
      factor[0].of_a_a.BB += weighted * weighted + 2.0 * by_columns;
      factor[1].of_a_a.BB += (plain * plain * rows.inverse[i] + 2.0 * by_rows) * rows.inverse[i];
    }
  }

  VC_INLINE void measure(const BatchPlan& plan, V* n) {
    const size_t a = plan.extent[0], b = plan.extent[1];
    V *E = n + a * b, *rest = E + a * b;
    const Margin rows{a, b, rest, rest + a}, columns{b, 1, rest + 2 * a, rest + 2 * a + b};

    V N = {}, N_filled = {}, squares = {};  // N_filled is his N', the number of cells with records
    for (size_t j = 0; j < b; ++j) columns.size[j] = V{};
    for (size_t i = 0; i < a; ++i) {
      V size = {};
      for (size_t j = 0; j < b; ++j) {
        const V x = n[i * b + j];
        size += x;
        columns.size[j] += x;
        N_filled += used(x);
        squares += x * x;
      }
      N += rows.size[i] = size;
    }
    const V over_N = reciprocal(N);
    factor[0] = factor[1] = Factor{};
    of_a_b = V{};
    const V k1_over_N[2] = {add_margin(rows, N, over_N, factor[0]),
                            add_margin(columns, N, over_N, factor[1])};

    V powers[3] = {};  // the sums of n_ij^(2 + k) / (n_i n_j)
    for (size_t i = 0; i < a; ++i) {
      const V size = rows.size[i];
      V row[3] = {};
      for (size_t j = 0; j < b; ++j) {
        const V x = n[i * b + j], scaled = x * x * columns.inverse[j];
        E[i * b + j] = (N * x - size * columns.size[j]) * over_N;
        row[0] += scaled;
        if constexpr (kInteraction) {
          row[1] += scaled * x;
          row[2] += scaled * (x * x);
        }
      }
      for (size_t k = 0; k < 3; ++k) powers[k] += row[k] * rows.inverse[i];
    }
    const Powers sums[2] = {add_lines(n, E, rows, columns, over_N, k1_over_N[0], factor[0], factor[1]),
                            add_lines(n, E, columns, rows, over_N, k1_over_N[1], factor[1], factor[0])};
    add_all_cycles(E, columns.inverse + b, rows, columns);

    AB[0] = powers[0] - 1.0;
    CC[0] = N_filled - 1.0;
    within_df = N - N_filled;
    if constexpr (kInteraction) {
      const V k3 = sums[0].q * over_N, cubes = sums[0].cubes * over_N;
      AB[1] = powers[1] - k3;
      AB[2] = powers[2] - (sums[0].q_squared_mean + sums[1].q_squared_mean) * over_N + k3 * k3;
      CC[1] = N - k3;
      CC[2] = sums[0].q - 2.0 * cubes + k3 * k3;
      for (size_t f = 0; f < 2; ++f) {
        const V with_mean = sums[f].q_squared_mean * over_N;
        factor[f].k12_less_k3 = sums[f].q_mean - k3;
        factor[f].of_ab_ab.AA = sums[f].q_mean_squared - 2.0 * with_mean + k3 * k3;
        factor[f].of_ab_ab.AC = sums[f].cubes_mean - with_mean - cubes + k3 * k3;
      }
    }
    // Digits cancel as the counts' mean, weighted by themselves, outgrows their harmonic mean.
    V reciprocals = {};
    const V typical = squares * over_N;
    if (any(positive_part(typical - kLopsided)))
      for (size_t cell = 0; cell < a * b; ++cell) reciprocals += used(n[cell]) * reciprocal(n[cell]);
    solve(positive_part(typical * reciprocals - kLopsided * N_filled));
  }

  // Inverts P, the matrix of his equations (2), by cofactors, which keeps their zeros exact. `lopsided` is
  // positive if a few cells far outweigh the rest, and otherwise 0.
  VC_INLINE void solve(const V& lopsided) {
    const Factor &a = factor[0], &b = factor[1];
    const V m[3] = {a.df, b.df, CC[0] - a.df - b.df};  // as in his (4)
    // Without an interaction the residual takes its place, and S_ab takes in S_w.
    const V P[3][3] = {{a.N_less_k1, b.k21_less_k1, kInteraction ? a.k12_less_k3 : m[0]},
                       {a.k21_less_k1, b.N_less_k1, kInteraction ? b.k12_less_k3 : m[1]},
                       {-a.k21_less_k1, -b.k21_less_k1,
                        kInteraction ? CC[1] - a.k12_less_k3 - b.k12_less_k3 : m[2] + within_df}};
    V determinant = {}, scale = {};
#pragma GCC unroll 3
    for (size_t p = 0; p < 3; ++p)
#pragma GCC unroll 3
      for (size_t z = 0; z < 3; ++z) {
        const V plus = P[(z + 1) % 3][(p + 1) % 3] * P[(z + 2) % 3][(p + 2) % 3];
        const V minus = P[(z + 1) % 3][(p + 2) % 3] * P[(z + 2) % 3][(p + 1) % 3];
        P_inverse[p][z] = plus - minus;
        if (p > 0) continue;
        determinant += P[z][0] * P_inverse[0][z];
        scale += magnitude(P[z][0]) * (magnitude(plus) + magnitude(minus));
      }

    // Each of these whole numbers is 0 just when two of the terms, mean and residual group the records alike.
    const V beyond_a = CC[0] - a.df, beyond_b = CC[0] - b.df;
    const V distinct = kInteraction ? beyond_a * beyond_b * within_df
                                    : (beyond_a + beyond_b) * (beyond_a + within_df) * (beyond_b + within_df);
    unusable = nan_unless_positive(a.df * b.df * distinct * (magnitude(determinant) - kSingular * scale));
    // The variances lose twice the digits that the determinant does.
    const V confounded = positive_part(scale - 500.0 * magnitude(determinant));
    delicate = magnitude(a.df * b.df * distinct) * (lopsided + confounded);
    if constexpr (std::is_same_v<V, Extended>)
      hopeless = positive_part(lopsided - 1e10 * CC[0]) +
                 lopsided * positive_part(1e-9 * scale - magnitude(determinant));
    const V inverse = 1.0 / (determinant + unusable), per_df = reciprocal(within_df);
    for (size_t p = 0; p < 3; ++p) {
      for (size_t z = 0; z < 3; ++z) P_inverse[p][z] *= inverse;
      of_within[p] =
          kInteraction ? -(P_inverse[p][0] * m[0] + P_inverse[p][1] * m[1] + P_inverse[p][2] * m[2]) * per_df
                       : P_inverse[p][2];
    }
    if constexpr (kInteraction) {
      P_inverse[3][0] = P_inverse[3][1] = P_inverse[3][2] = V{};
      of_within[3] = per_df;
    } else {
      // Where one factor is nested in the other, the residual comes from within the cells alone.
      const V crossed = used(beyond_a * beyond_b);
      for (size_t z = 0; z < 3; ++z) P_inverse[2][z] *= crossed;
      of_within[2] = crossed * of_within[2] + (1.0 - crossed) * per_df;
    }
  }

  // His (4), in the upper triangle.
  VC_INLINE void covariance(const double* s, V (*out)[kComponents]) const {
    const double residual = s[kComponents - 1], interaction = kInteraction ? s[2] : 0;
    const double ee = 2 * residual * residual, ei = 4 * residual * interaction,
                 ii = 2 * interaction * interaction;

    // t = H var(tt') H': first what the cells' own effects give, then the two factors'.
    V t[3][3], AC[2], all = CC[0] * ee;
    t[0][1] = AB[0] * ee;
    if constexpr (kInteraction) {
      t[0][1] += AB[1] * ei + AB[2] * ii;
      all += CC[1] * ei + CC[2] * ii;
    }
    for (size_t f = 0; f < 2; ++f) {
      t[f][f] = AC[f] = factor[f].df * ee;
      if constexpr (kInteraction) {
        t[f][f] += factor[f].k12_less_k3 * ei + factor[f].of_ab_ab.AA * ii;
        AC[f] += factor[f].k12_less_k3 * ei + factor[f].of_ab_ab.AC * ii;
      }
      t[f][2] = AC[f] - t[f][f] - t[0][1];
    }
    t[2][2] = all - AC[0] - AC[1] - t[0][2] - t[1][2];

    const V shared = of_a_b * (2 * s[0] * s[1]);
#pragma GCC unroll 2
    for (size_t f = 0; f < 2; ++f) {
      const Factor& x = factor[f];
      const double ss = 2 * s[f] * s[f], se = 4 * s[f] * residual, si = 4 * s[f] * interaction;
      const V in_AA = x.of_a_a.AA * ss + x.N_less_k1 * se + x.of_a_ab.AA * si + shared;
      const V in_AB = x.of_a_a.AB * ss + x.k21_less_k1 * se + x.of_a_ab.AB * si + shared;
      const V in_BB = x.of_a_a.BB * ss + x.k21_less_k1 * se + x.of_a_ab.BB * si + shared;
      t[f][f] += in_AA;
      t[0][1] += in_AB;
      t[f][2] -= in_AB;
      t[1 - f][1 - f] += in_BB;
      t[1 - f][2] -= in_BB;
      t[2][2] += in_BB;
    }
    t[1][0] = t[0][1], t[2][0] = t[0][2], t[2][1] = t[1][2];

    const V within = within_df * ee + unusable;  // var(S_w), from his section 3
#pragma GCC unroll 4
    for (size_t p = 0; p < kComponents; ++p) {
      V half[3];
      for (size_t v = 0; v < 3; ++v)
        half[v] = P_inverse[p][0] * t[0][v] + P_inverse[p][1] * t[1][v] + P_inverse[p][2] * t[2][v];
      for (size_t q = p; q < kComponents; ++q)
        out[p][q] = half[0] * P_inverse[q][0] + half[1] * P_inverse[q][1] + half[2] * P_inverse[q][2] +
                    of_within[p] * of_within[q] * within;
    }
  }
};

}  // namespace vc::detail::lanes
