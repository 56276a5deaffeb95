// The numbers that come through the C++ wrapper, and so through the C ABI.
#include <future>

#include "tests/check.hpp"
#include "tests/definitions.hpp"

namespace vc::test {
namespace {

const Model kModels[] = {
    {{5}, {1}},
    {{4, 3}, {1, 2}},
    {{4, 3}, {1, 2, 3}},
    {{3, 3, 2}, {1, 3, 7}},
    {{3, 4, 3}, {1, 2, 4, 3, 6}},
    {{3, 4, 3}, {4, 1}},  // the middle factor is in no term
};

Values components_for(const Model& model, double first = 0.5) {
  Values components(model.terms.size() + 1, first);
  for (size_t w = 1; w < components.size(); ++w) components[w] = static_cast<double>(w);
  return components;
}

TEST(coefficients_match_their_definitions) {
  for (const Model& model : kModels) {
    const Codes codes = random_codes(model, 40);
    const Definition expected(model, codes);
    for (const Design& design :
         {Design::from_codes(model, codes), Design::from_counts(model, dense_counts(model, codes))}) {
      CHECK(design.n_components() == model.terms.size() + 1);
      CHECK(close(design.expectation_coefficients(), expected.expectation));
      CHECK(close(design.covariance_coefficients(), expected.covariance));
    }
  }
}

TEST(counts_stand_for_repeated_rows) {
  const Model model{{2, 3}, {1, 2}};
  const Design rows = Design::from_codes(model, {{1, 0, 1, 0, 1, 0}, {1, 0, 0, 1, 1, 2}}, {1, 2, 4, 3, 4, 0});
  CHECK(rows.covariance_coefficients() ==
        Design::from_counts(model, {2, 3, 0, 4, 5, 0}).covariance_coefficients());
}

TEST(codes_may_be_spread_over_more_than_64_bits) {
  const Model compact{{3, 4, 3}, {1, 2, 4, 3}}, wide{std::vector<size_t>(3, size_t{1} << 31), compact.terms};
  Codes codes = random_codes(compact, 40);
  const Definition expected(compact, codes);
  for (auto& column : codes)
    for (std::int32_t& code : column) code = INT32_MAX - code * 700'000'000;
  CHECK(close(Design::from_codes(wide, codes).covariance_coefficients(), expected.covariance));
}

TEST(balanced_groups_have_the_textbook_covariance) {
  for (const double n : {4.0, 1e9}) {
    const double groups = 6, between = 2, within = 3, mean_square = within + n * between;
    const double of_within = 2 * within * within / (groups * (n - 1));
    const double of_between = (2 * mean_square * mean_square / (groups - 1) + of_within) / (n * n);
    const Design design = Design::from_counts({{6}, {1}}, std::vector(6, static_cast<std::int64_t>(n)));
    const Values covariance = design.covariance({between, within});
    CHECK(close(covariance, {of_between, -of_within / n, -of_within / n, of_within}));
    CHECK(close({covariance[3]}, {of_within}));
  }
}

TEST(estimates_solve_the_moment_equations) {
  for (const Model& model : kModels) {
    const Codes codes = random_codes(model, 40);
    Values y = random_response(codes);
    const Definition definition(model, codes);
    const Fit found = fit(model, codes, y);
    const size_t m = found.estimates.size();
    Values observed, fitted(m), clipped;
    for (size_t z = 1; z <= m; ++z) {
      observed.push_back(definition.sums[z].product(y, y) - definition.sums[0].product(y, y));
      for (size_t w = 0; w < m; ++w)
        fitted[z - 1] += (definition.expectation[z * m + w] - definition.expectation[w]) * found.estimates[w];
      clipped.push_back(std::max(found.estimates[z - 1], 0.0));
    }
    CHECK(close(fitted, observed));
    CHECK(close(found.covariance, Design::from_codes(model, codes).covariance(clipped)));
    for (double& value : y) value += 1e12;
    CHECK(close(fit(model, codes, y).estimates, found.estimates));
  }
}

// The variances come from exact fractions. The first model takes the general kernel in a batch, and the
// second the vector lanes.
TEST(single_records_may_stand_beside_enormous_counts) {
  const auto check_variances = [](const Model& model, const std::vector<std::int64_t>& counts,
                                  Values expected) {
    const size_t m = expected.size();
    const Values ones(m, 1.0);
    for (const Values& found :
         {Design::from_counts(model, counts).covariance(ones), batch_covariance(model, counts, ones)})
      for (size_t p = 0; p < m; ++p) CHECK(close({found[p * m + p]}, {expected[p]}, 1e-12));
  };
  check_variances(
      {{3, 2, 2}, {1, 2, 4, 3}}, {1'000'000'000, 1, 1, 2, 1, 3, 2, 1'000'000'000, 2, 1, 1, 1},
      {14.699559867633587, 15.684351703955008, 6.243993896525861, 12.35753183559918, 1.0000001292052314e-09});
  check_variances({{3, 3}, {1, 2, 3}}, {1, 2, 2, 2, 2, 300'000'000, 2, 200'000'000, 2},
                  {15.069009659467255, 15.069009659467255, 12.94270761981339, 3.999999968e-09});
}

TEST(batches_agree_with_single_designs_on_any_threads) {
  for (const Model& model : kModels) {
    // Many copies of a few tables, of which the first is empty. The number is no multiple of a vector's
    // lanes.
    const size_t kinds = 7, tables = model.terms.size() > 3 ? 23 : 20'003;
    const Values first = components_for(model), second = components_for(model, 0);
    Values sets = first;
    sets.insert(sets.end(), second.begin(), second.end());
    std::vector<std::vector<std::int64_t>> table;
    std::vector<Values> expected(kinds);
    for (unsigned k = 0; k < kinds; ++k) {
      table.push_back(dense_counts(model, random_codes(model, k == 0 ? 0 : 40, k)));
      if (k == 0) continue;
      const Design design = Design::from_counts(model, table[k]);
      for (const Values& set : {first, second})
        for (const double value : design.covariance(set)) expected[k].push_back(value);
    }
    std::vector<std::int64_t> counts;
    for (size_t t = 0; t < tables; ++t)
      counts.insert(counts.end(), table[t % kinds].begin(), table[t % kinds].end());

    const Values found = batch_covariance(model, counts, sets, 4);
    const Values alone = batch_covariance(model, counts, sets, 1);
    const size_t size = expected[1].size();
    CHECK(found.size() == tables * size);
    for (size_t t = 0; t < tables; ++t) {
      const Values own(found.begin() + t * size, found.begin() + (t + 1) * size);
      if (t % kinds == 0) {
        CHECK(std::all_of(own.begin(), own.end(), [](double value) { return std::isnan(value); }));
      } else {
        CHECK(close(own, expected[t % kinds]));
        CHECK(std::equal(own.begin(), own.end(), alone.begin() + t * size));
      }
    }
  }
}

TEST(one_table_takes_many_sets_of_components) {
  for (const Model& model : kModels) {
    const auto counts = dense_counts(model, random_codes(model, 40));
    const Design design = Design::from_counts(model, counts);
    Values sets, expected;
    for (int set = 0; set < 10'001; ++set) {
      const Values components = components_for(model, set / 1000.0);
      sets.insert(sets.end(), components.begin(), components.end());
      for (const double value : design.covariance(components)) expected.push_back(value);
    }
    CHECK(close(batch_covariance(model, counts, sets, 4), expected));
  }
}

TEST(threads_share_a_design_while_they_fit) {
  const Model model{{300, 200}, {1, 2, 3}};
  const Codes codes = random_codes(model, 70'000);
  const Values y = random_response(codes), components = components_for(model);
  const Design shared = Design::from_codes(model, codes);
  const Values covariance = shared.covariance(components);
  const Fit alone = fit(model, codes, y, 1);
  std::vector<std::future<bool>> agreed;
  for (int threads = 1; threads <= 4; ++threads) {
    agreed.push_back(std::async(std::launch::async, [&, threads, copy = shared] {
      const Fit own = fit(model, codes, y, threads);
      return own.estimates == alone.estimates && own.covariance == alone.covariance &&
             shared.covariance(components) == covariance && copy.covariance(components) == covariance;
    }));
  }
  for (auto& each : agreed) CHECK(each.get());
}

}  // namespace
}  // namespace vc::test
