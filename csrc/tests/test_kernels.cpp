// Each kernel on input large enough to start its threads, against its definition and against one thread.
#include <unordered_map>

#include "core/cells/labels.hpp"
#include "core/henderson1/coefficients.hpp"
#include "core/henderson1/estimator.hpp"
#include "tests/check.hpp"
#include "tests/definitions.hpp"

namespace vc::test {
namespace {

using namespace detail;

// More threads than cores still interleave.
Context threaded(Isa isa = Isa::avx512, Path path = Path::automatic) {
  Context context(4);
  context.isa = std::min(context.isa, isa);
  context.path = path;
  return context;
}

// Those that this processor has, with the widest last.
std::vector<Isa> isas() {
  std::vector<Isa> result{Isa::baseline, Isa::avx2, Isa::avx512};
  while (result.back() > threaded().isa) result.pop_back();
  return result;
}

Context alone(Context context) {
  context.threads = 1;
  return context;
}

std::vector<Column> columns_of(const Model& model, const Codes& codes) {
  std::vector<Column> columns;
  for (size_t f = 0; f < codes.size(); ++f)
    columns.push_back({codes[f].data(), 4, 0, static_cast<u32>(model.levels[f])});
  return columns;
}

std::vector<Variable> variables_of(const std::vector<Values>& responses) {
  std::vector<Variable> variables;
  for (const Values& y : responses) variables.push_back({y.data(), 1, 0.0});
  return variables;
}

Values copied(const Buffer<double>& values) { return {values.begin(), values.end()}; }

template <class Call>
bool rejected(Call&& call) {
  try {
    call();
  } catch (const InputError&) {
    return true;
  }
  return false;
}

void check_summary(const Model& model, size_t rows) {
  const Codes codes = random_codes(model, rows);
  const std::vector<Values> all{random_response(codes, 1), random_response(codes, 2),
                                random_response(codes, 3)};
  const Grouping cells(codes, ~u64{0}), records(rows);
  // The kernel's cells are in the order of their codes.
  std::map<std::vector<u32>, size_t> sorted;
  for (size_t i = 0, seen = 0; i < rows; ++i) {
    if (cells.level[i] < seen) continue;
    std::vector<u32> key;
    for (const auto& column : codes) key.push_back(column[i]);
    sorted[key] = seen++;
  }
  for (const size_t width : {0, 1, 3}) {
    const std::vector<Values> y(all.begin(), all.begin() + width);
    const Summary found = summarise(threaded(), columns_of(model, codes), rows, variables_of(y));
    std::vector<Values> means;
    Values within, cell_means;
    for (const Values& first : y) {
      means.push_back(cells.means(first));
      for (const Values& second : y)
        within.push_back(records.product(first, second) - cells.product(first, second));
    }
    CHECK(found.table.size() == sorted.size());
    size_t c = 0;
    for (const auto& [key, level] : sorted) {
      for (size_t f = 0; f < key.size(); ++f) CHECK(found.table.codes[f][c] == key[f]);
      CHECK(found.table.counts[c++] == cells.size[level]);
      for (const Values& mean : means) cell_means.push_back(mean[level]);
    }
    if (width == 0) continue;
    CHECK(close(copied(found.means), cell_means) && close(found.within, within));
    const Summary single = summarise(alone(threaded()), columns_of(model, codes), rows, variables_of(y));
    CHECK(copied(single.means) == copied(found.means) && single.within == found.within);
  }
}

TEST(tabulation_counts_by_address) { check_summary({{40, 30}, {}}, 140'000); }
TEST(tabulation_ranks_sparse_keys) { check_summary({{3000, 400}, {}}, 140'000); }
TEST(tabulation_sorts_the_sparsest_keys) { check_summary({{70'000, 70'000}, {}}, 40'000); }

TEST(tabulation_checks_its_input) {
  const std::int64_t labels[] = {-5, -4, std::int64_t{1} << 32};
  const std::vector<Column> column{{labels, 8, static_cast<u64>(-5), 6}};
  CHECK(group_rows(threaded(), column, 2).size() == 2);
  CHECK(rejected([&] { group_rows(threaded(), column, 3); }));
  CHECK(rejected([&] { group_rows(threaded(), {}, 0); }));
  for (const size_t width : {0, 1, 2}) {
    Summary empty = summarise(threaded(), {{nullptr, 4, 0, 0}}, 0, std::vector<Variable>(width));
    CHECK(empty.table.size() == 0 && empty.means.empty() && empty.within == Values(width * width));
    CHECK(rejected([&] { Layout(threaded(), std::make_shared<CellTable>(std::move(empty.table)), {1}); }));
  }
}

TEST(labels_are_numbered_in_order_of_appearance) {
  const Codes codes = random_codes({{5000}, {}}, 540'000);
  // Each label has a block of exactly its length, from 0 to 43 bytes, so a read past its end is caught.
  std::vector<std::vector<char>> names(5000);
  for (size_t k = 1; k < names.size(); ++k) {
    const std::string name = std::string(k % 40, 'x') + std::to_string(k);
    names[k] = std::vector<char>(name.begin(), name.end());
  }
  const Numbering found =
      number_labels(threaded(), codes[0].size(), [&](size_t begin, size_t end, Label* out, auto&) {
        for (size_t i = begin; i < end; ++i)
          *out++ = {{names[codes[0][i]].data(), names[codes[0][i]].size()}};
      });
  std::unordered_map<std::int32_t, u32> known;
  for (size_t i = 0; i < codes[0].size(); ++i) {
    const auto [entry, added] = known.try_emplace(codes[0][i], static_cast<u32>(known.size()));
    CHECK(found.codes[i] == entry->second && (!added || found.first[entry->second] == i));
  }
  CHECK(found.first.size() == known.size());
  CHECK(number_labels(threaded(), 0, {}).first.empty());
  const auto [least, most] = std::minmax_element(codes[0].begin(), codes[0].end());
  CHECK(extremes(threaded(), codes[0].data(), codes[0].size()) == std::pair(*least, *most));
}

// Three crossed factors bring in the triangles, and their interactions the rings of different partitions.
struct Crossed {
  const Model model{{150, 110, 12}, {1, 2, 4, 5, 6}};
  const Codes codes = random_codes(model, 100'000);
  const std::vector<Values> y{random_response(codes, 1), random_response(codes, 2)};
  Summary summary = summarise(threaded(), columns_of(model, codes), y[0].size(), variables_of(y));
  const std::shared_ptr<CellTable> table = std::make_shared<CellTable>(std::move(summary.table));
  std::vector<Grouping> terms;
  std::vector<size_t> places;  // of the coefficients whose two sums are main effects
  Values expected;

  Crossed() {
    for (const u64 term : model.terms) terms.emplace_back(codes, term);
    const size_t m = terms.size() + 1;
    for (const auto& [z, v] : {std::pair{0, 0}, {1, 1}, {0, 1}, {2, 0}}) {
      std::vector<Values> by;
      for (const Grouping& w : terms) by.push_back(through(terms[z], w, terms[v]));
      for (size_t w = 0; w < by.size(); ++w) {
        for (size_t s = 0; s < by.size(); ++s) {
          places.push_back((((z + 1) * (m + 1) + v + 1) * m + w) * m + s);
          expected.push_back(coefficient(terms[z], terms[v], by[w], by[s]));
        }
      }
    }
  }

  Coefficients evaluate(const Context& context) const {
    Layout layout(context, table, model.terms);
    return coefficients(context, layout, {context.path != Path::random, {}});
  }
};

const Crossed& crossed() {
  static const Crossed data;
  return data;
}

void check_path(Path path) {
  const Crossed& data = crossed();
  for (const Isa isa : isas()) {
    const Coefficients found = data.evaluate(threaded(isa, path));
    for (size_t k = 0; k < data.places.size(); ++k) {
      const u32 at = found.trace_of[data.places[k]];
      const double trace = data.expected[k] / 2;
      CHECK(std::abs(found.values[at] - trace) <= 1e-9 * trace + 6 * found.errors[at]);
      CHECK(found.errors[at] <= 0.01 * trace);
    }
    CHECK((*std::max_element(found.errors.begin(), found.errors.end()) > 0) == (path == Path::random));
    if (isa == isas().back()) CHECK(data.evaluate(alone(threaded(isa, path))).values == found.values);
  }
}

TEST(the_sparse_path_matches_dense_matrices) { check_path(Path::sparse); }
TEST(the_three_way_path_matches_dense_matrices) { check_path(Path::one_sided); }
TEST(the_dense_path_matches_dense_matrices) { check_path(Path::dense); }
TEST(the_randomised_path_is_within_its_stated_error) { check_path(Path::random); }

// Two factors, whose table has a dense core or is too thin for one, and three whose largest comes last.
TEST(the_one_sided_paths_match_the_ranked_walk) {
  for (const Model& model :
       {Model{{300, 500}, {1, 2}}, Model{{9000, 5000}, {1, 2}}, Model{{7, 30, 900}, {1, 2, 4, 3, 5, 6}}}) {
    const Codes codes = random_codes(model, 40'000);
    CellTable table = group_rows(threaded(), columns_of(model, codes), codes[0].size());
    Layout layout(threaded(), std::make_shared<CellTable>(std::move(table)), model.terms);
    const Values expected = coefficients(threaded(Isa::avx512, Path::sparse), layout).values;
    for (const Isa isa : isas()) {
      const Values found = coefficients(threaded(isa, Path::one_sided), layout).values;
      for (size_t k = 0; k < found.size(); ++k)
        CHECK(std::abs(found[k] - expected[k]) <= 1e-12 * expected[k]);
      if (isa == isas().back())
        CHECK(found == coefficients(alone(threaded(isa, Path::one_sided)), layout).values);
    }
  }
}

// The passes that split only very large tables. With counts u_i v_j, the double sum has a closed form.
TEST(a_large_proportional_table_has_its_closed_form) {
  const Model model{{420, 600}, {1, 2}};
  Codes codes(2);
  for (int j = 0; j < 600; ++j) {
    for (int i = 0; i < 420; ++i) {
      const int count = (1 + i % 2) * (j % 4);  // every fourth column is unused
      codes[0].insert(codes[0].end(), count, i);
      codes[1].insert(codes[1].end(), count, j);
    }
  }
  const double u = 210 * (1 + 2), u_squares = 210 * (1 + 4), v = 150 * (1 + 2 + 3),
               v_squares = 150 * (1 + 4 + 9);
  const Context context = threaded();
  CellTable table = group_rows(context, columns_of(model, codes), codes[0].size());
  Layout layout(context, std::make_shared<CellTable>(std::move(table)), model.terms);
  CHECK(layout.records() == u * v && layout.term(0).levels == 420 && layout.term(1).levels == 450);
  for (const Path path : {Path::dense, Path::one_sided}) {
    const Values k = coefficients(threaded(Isa::avx512, path), layout).covariance();
    const auto square = [&](size_t z, size_t w) { return k[((z * 4 + z) * 3 + w) * 3 + w]; };
    CHECK(close({square(1, 1), square(2, 0)},
                {2 * std::pow(u * v_squares / v, 2), 2 * std::pow(v * u_squares / u, 2)}));
  }
}

TEST(sums_of_products_match_their_definitions) {
  const Crossed& data = crossed();
  const Layout layout(threaded(), data.table, data.model.terms);
  const Grouping mean(data.codes, 0), cells(data.codes, 7);
  const std::vector<int> parents = layout.parents();
  Values expected;
  for (size_t p = 0; p < parents.size(); ++p) {
    const Grouping& own = p < data.terms.size() ? data.terms[p] : cells;
    const Grouping& parent = parents[p] < 0 ? mean : data.terms[parents[p]];
    for (const Values& first : data.y)
      for (const Values& second : data.y)
        expected.push_back(own.product(first, second) - parent.product(first, second));
  }
  const Values found = sums_of_products(threaded(), layout, data.summary.means.data(), 2);
  CHECK(close(found, expected));
  CHECK(found == sums_of_products(alone(threaded()), layout, data.summary.means.data(), 2));
}

TEST(diagonals_add_to_the_expectation_coefficients) {
  const Crossed& data = crossed();
  Layout layout(threaded(), data.table, data.model.terms);
  const Values expected = coefficients(threaded(), layout).expectation;
  const size_t m = layout.terms() + 1;
  Values found(expected.size());
  for (size_t w = 0; w < m; ++w) {
    const Buffer<double> values = diagonals(threaded(), layout, w);
    const size_t levels = values.size() / (m + 1);
    for (size_t i = 0; i < values.size(); ++i)
      found[i / levels * m + w] += values[i] * (w + 1 == m ? data.table->counts[i % levels] : 1);
  }
  CHECK(close(found, expected));
}

void check_polling(Path path) {
  struct Stop : std::exception {};
  int stops = 0;
  for (int allowed = 1;; allowed *= 3, ++stops) {
    Context context = threaded(Isa::avx512, path);
    int left = allowed;
    context.poll = [&] {
      if (--left == 0) throw Stop();
    };
    try {
      crossed().evaluate(context);
      break;
    } catch (const Stop&) {
    }
  }
  CHECK(stops > 1);
}

TEST(polling_abandons_the_ranked_walk_cleanly) { check_polling(Path::sparse); }
TEST(polling_abandons_the_three_way_path_cleanly) { check_polling(Path::one_sided); }

}  // namespace
}  // namespace vc::test
