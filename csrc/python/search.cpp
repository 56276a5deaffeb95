#include "core/search/search.hpp"

#include "core/batch/batch.hpp"
#include "python/bindings.hpp"

namespace vc::python::VC_FILE {
namespace {

template <class T>
std::vector<T> flat(const py::handle& values) {
  const auto array = py::cast<Array<T>>(values);
  return std::vector<T>(array.data(), array.data() + array.size());
}

Margin make_margin(const py::handle& given, size_t cells) {
  Margin margin{flat<u32>(given.attr("level_of")), flat<double>(given.attr("cost")),
                flat<std::int64_t>(given.attr("least")), flat<std::int64_t>(given.attr("most")),
                flat<bool>(given.attr("required"))};
  const size_t levels = margin.cost.size();
  require(margin.level_of.size() == cells && margin.least.size() == levels && margin.most.size() == levels &&
              margin.required.size() == levels &&
              *std::max_element(margin.level_of.begin(), margin.level_of.end()) < levels,
          "A margin's arrays do not match.");
  return margin;
}

SearchProblem make_problem(std::vector<u64> terms, std::vector<u64> nesting, const Array<Count>& lower,
                           const Array<Count>& upper, const Array<double>& record_cost,
                           const py::list& margins, const py::list& classes, const std::string& criterion,
                           const Array<double>& components, const Array<double>& gradient) {
  using Criterion = SearchProblem::Criterion;
  const size_t cells = lower.size();
  SearchProblem problem{std::move(terms),
                        std::vector<size_t>(lower.shape(), lower.shape() + lower.ndim()),
                        std::move(nesting),
                        flat<Count>(lower),
                        flat<Count>(upper),
                        flat<double>(record_cost),
                        {},
                        {},
                        criterion == "trace"         ? Criterion::trace
                        : criterion == "determinant" ? Criterion::determinant
                                                     : Criterion::linear,
                        flat<double>(components),
                        flat<double>(gradient)};
  require(cells > 0 && problem.upper.size() == cells && problem.record_cost.size() == cells &&
              problem.nesting.size() == problem.shape.size() && problem.guesses() > 0 &&
              problem.gradient.size() == problem.components.size(),
          "The problem's arrays do not match.");
  for (size_t cell = 0; cell < cells; ++cell)
    require(0 <= problem.lower[cell] && problem.lower[cell] <= problem.upper[cell], "A cell's bounds cross.");
  for (const auto& margin : margins) problem.margins.push_back(make_margin(margin, cells));
  for (const auto& each : classes) {
    const auto levels = py::cast<Array<u32>>(each);
    require(levels.ndim() == 2 && levels.size() > 0 &&
                *std::max_element(levels.data(), levels.data() + levels.size()) < cells,
            "A class of levels names no cell.");
    problem.classes.push_back({static_cast<size_t>(levels.shape(1)), flat<u32>(levels)});
  }
  return problem;
}

// A budget, a wanted variance, and the seconds left.
using Aim = std::tuple<double, double, double>;

Goal make_goal(const Aim& aim) {
  const auto [budget, variance, seconds] = aim;
  const std::chrono::duration<double> wait(std::clamp(seconds, 0.0, 1e8));
  return {budget, variance,
          std::chrono::steady_clock::now() + std::chrono::duration_cast<std::chrono::nanoseconds>(wait)};
}

Counts stack(const SearchProblem& problem, const Array<Count>& tables) {
  require(tables.size() > 0 && tables.size() % problem.cells() == 0,
          "The tables do not have the problem's shape.");
  return flat<Count>(tables);
}

py::tuple to_python(const SearchProblem& problem, Found found) {
  if (found.counts.empty()) found.counts = problem.lower;
  const Score score = found.score;
  return py::make_tuple(to_numpy(std::move(found.counts), problem.shape), score.violation, score.variance,
                        score.cost, found.tried, found.finished);
}

py::array_t<double> score(const SearchProblem& problem, const Aim& aim, const Array<Count>& given,
                          int threads) {
  const auto tables = stack(problem, given);
  const Context context = interruptible(threads);
  std::vector<double> result;
  for (const Score& each :
       without_gil([&] { return score_tables(context, problem, make_goal(aim), tables); }))
    result.insert(result.end(), {each.violation, each.variance, each.cost});
  const size_t count = result.size() / 3;
  return to_numpy(std::move(result), {count, 3});
}

py::array_t<u32> distinct(const SearchProblem& problem, const Array<Count>& table) {
  auto cells = distinct_cells(problem, stack(problem, table).data());
  const size_t count = cells.size();
  return to_numpy(std::move(cells), {count});
}

py::tuple enumerate(const SearchProblem& problem, const Aim& aim, size_t most_tables, size_t most_steps,
                    int threads) {
  const Context context = interruptible(threads);
  return to_python(problem, without_gil([&] {
                     return enumerate_tables(context, problem, make_goal(aim), most_tables, most_steps);
                   }));
}

py::list exchange(const SearchProblem& problem, const Aim& aim, const Array<Count>& given, u64 seed,
                  size_t moves, size_t patience, int threads) {
  const auto starts = stack(problem, given);
  const Context context = interruptible(threads);
  auto runs = without_gil(
      [&] { return exchange_records(context, problem, make_goal(aim), starts, seed, moves, patience); });
  py::list result;
  for (auto& found : runs) result.append(to_python(problem, std::move(found)));
  return result;
}

py::tuple polish(const SearchProblem& problem, const Aim& aim, const Array<Count>& given, size_t most_tables,
                 int threads) {
  const auto start = stack(problem, given);
  const Context context = interruptible(threads);
  return to_python(problem, without_gil([&] {
                     return polish_table(context, problem, make_goal(aim), start, most_tables);
                   }));
}

const Binder binder([](py::module_& module) {
  py::class_<SearchProblem>(module, "SearchProblem", py::module_local())
      .def(py::init(&make_problem))
      .def("effort",
           [](const SearchProblem& self) { return batch_effort(self.terms, self.shape, self.guesses()); })
      .def("score", score)
      .def("distinct", distinct)
      .def("enumerate", enumerate)
      .def("exchange", exchange)
      .def("polish", polish);
});

}  // namespace
}  // namespace vc::python::VC_FILE
