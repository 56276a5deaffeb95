// The CPU seconds of the kernel's main paths on one thread, by which .ci/portability compares compilers.
#include <cstdio>
#include <ctime>

#include "core/cells/cells.hpp"
#include "tests/definitions.hpp"

namespace {

using namespace vc;
using namespace vc::test;

template <class Work>
void report(const char* name, Work&& work) {
  std::clock_t least = 0;
  for (int round = 0; round < 5; ++round) {
    const std::clock_t start = std::clock();
    work();
    const std::clock_t taken = std::clock() - start;
    least = round == 0 ? taken : std::min(least, taken);
  }
  std::printf("%s %.4f\n", name, static_cast<double>(least) / CLOCKS_PER_SEC);
}

void report_fit(const char* name, const Model& model, size_t rows) {
  const Codes codes = random_codes(model, rows);
  const Values y = random_response(codes);
  report(name, [&] { fit(model, codes, y, 1); });
}

void report_traits(size_t traits, size_t rows) {
  const Codes codes = random_codes({{20'000}, {1}}, rows);
  const Values y = random_response(codes);
  const std::vector<detail::Variable> variables(traits, {y.data(), 1, 0});
  report("traits",
         [&] { summarise(detail::Context(1), {{codes[0].data(), 4, 0, 20'000}}, rows, variables); });
}

void report_batch(const char* name, const Model& model, size_t tables) {
  std::mt19937_64 random(1);
  std::vector<std::int64_t> counts(tables * model.levels[0] * model.levels[1]);
  for (auto& count : counts) count = random() % 4;
  report(name, [&] { batch_covariance(model, counts, Values(model.terms.size() + 1, 1.0), 1); });
}

}  // namespace

int main() {
  report_fit("sparse", {{4'000, 40'000}, {1, 2, 3}}, 1'000'000);
  report_fit("dense", {{600, 1'000}, {1, 2, 3}}, 1'000'000);
  report_fit("three-way", {{300, 200, 10}, {1, 2, 4, 3}}, 200'000);
  report_fit("nested", {{2'000, 20, 5}, {1, 3, 7}}, 1'000'000);
  report_traits(16, 1'000'000);
  report_batch("crossed-batch", {{6, 8}, {1, 2, 3}}, 200'000);
  report_batch("nested-batch", {{6, 8}, {1, 3}}, 200'000);
}
