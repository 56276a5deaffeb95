// A trace in time linear in the cells: exact on the leading directions, found by subspace iteration, and
// from random signs on the rest. Signs give the diagonal without error. The leading direction is close to
// the mean's, which dwarfs the others and then cancels from every estimate, so it must carry no noise.
#include <cmath>
#include <random>

#include "core/support/vector.hpp"
#include "core/traces/traces.hpp"

namespace vc::detail {
namespace {

constexpr size_t kWidth = 16;  // vectors in a block
constexpr size_t kProbeBlocks = 2;

using ProbeRow = std::array<double, kWidth>;
using Block = Buffer<ProbeRow>;

// The product inside a trace, as a matrix on the levels of its smallest partition.
class Product {
 public:
  Product(CrossTables& tables, const Trace& trace) : context_(tables.context()) {
    const auto partition = [&](size_t i) -> const Partition& { return tables.partition(trace[i].partition); };
    size_t home = 0;
    for (size_t i = 1; i < trace.length; ++i)
      if (partition(i).levels < partition(home).levels) home = i;
    for (size_t i = home + 1; i <= home + trace.length; ++i) {
      const double* inverse = trace[i].projector ? tables.ranking(partition(i)).inverse.data() : nullptr;
      steps_.push_back({&tables.table(partition(i), partition(i - 1)), inverse});
    }
    // Splitting the home's weight over both ends keeps the matrix symmetric where the product is.
    const double* inverse = std::exchange(steps_.back().inverse, nullptr);
    root_ = Buffer<double>(partition(home).levels, 1.0);
    for (size_t l = 0; inverse && l < root_.size(); ++l) root_[l] = std::sqrt(inverse[l]);
  }

  size_t size() const { return root_.size(); }

  Block operator()(const Block& vectors) const {
    Block block = scaled(vectors);
    for (const Step& step : steps_) block = multiply(step, block);
    return scaled(block);
  }

 private:
  struct Step {
    const Table* table;
    const double* inverse;
  };

  Block scaled(const Block& block) const {
    Block result(size());
    for (size_t l = 0; l < size(); ++l)
      for (size_t k = 0; k < kWidth; ++k) result[l][k] = block[l][k] * root_[l];
    return result;
  }

  Block multiply(const Step& step, const Block& in) const {
    const Table& table = *step.table;
    Block out(table.rows());
    parallel_ranges(context_, table.rows(), ceil_div(table.rows(), 256),
                    [&](size_t begin, size_t end, size_t) {
                      vectorised(context_.isa, [&](auto lanes) {
                        using L = decltype(lanes);
                        for (size_t row = begin; row < end; ++row) {
                          typename L::type sums[kWidth / L::width] = {};
                          for (const Edge* e = table.begin(row); e != table.end(row); ++e) {
                            if (table.edges.end() - e > 8) {
                              __builtin_prefetch(&in[e[8].level][0]);
                              __builtin_prefetch(&in[e[8].level][8]);
                            }
                            for (size_t k = 0; k < kWidth / L::width; ++k)
                              sums[k] += L::at(&in[e->level][k * L::width]) * e->count();
                          }
                          const double weight = step.inverse ? step.inverse[row] : 1.0;
                          for (size_t k = 0; k < kWidth / L::width; ++k)
                            L::at(&out[row][k * L::width]) = sums[k] * weight;
                        }
                      });
                    });
    return out;
  }

  const Context& context_;
  std::vector<Step> steps_;
  Buffer<double> root_;
};

Block signs(size_t size, std::mt19937_64& random) {
  Block block(size);
  for (ProbeRow& row : block) {
    const u64 bits = random();
    for (size_t k = 0; k < kWidth; ++k) row[k] = bits >> k & 1 ? 1 : -1;
  }
  return block;
}

ProbeRow column_products(const Block& a, const Block& b) {
  std::array<Extended, kWidth> totals{};
  for (size_t begin = 0; begin < a.size(); begin += 256) {
    ProbeRow sums{};
    for (size_t l = begin; l < std::min(a.size(), begin + 256); ++l)
      for (size_t k = 0; k < kWidth; ++k) sums[k] += a[l][k] * b[l][k];
    for (size_t k = 0; k < kWidth; ++k) totals[k] += sums[k];
  }
  ProbeRow result;
  for (size_t k = 0; k < kWidth; ++k) result[k] = totals[k].high;
  return result;
}

// Takes column j of `basis` out of the columns of `block` from `first` on.
void remove_direction(const Block& basis, size_t j, Block& block, size_t first) {
  ProbeRow along{};
  for (size_t l = 0; l < block.size(); ++l)
    for (size_t k = 0; k < kWidth; ++k) along[k] += basis[l][j] * block[l][k];
  std::fill_n(along.begin(), first, 0.0);
  for (size_t l = 0; l < block.size(); ++l) {
    const double q = basis[l][j];
    for (size_t k = 0; k < kWidth; ++k) block[l][k] -= q * along[k];
  }
}

// Gram-Schmidt, twice over since the columns start nearly parallel. A dependent column becomes zero.
void orthonormalise(Block& block) {
  for (int round = 0; round < 2; ++round) {
    const ProbeRow before = column_products(block, block);
    for (size_t j = 0; j < kWidth; ++j) {
      const double square = column_products(block, block)[j];
      const double scale = square > (round == 0 ? 1e-26 : 0.25) * before[j] ? 1 / std::sqrt(square) : 0;
      for (ProbeRow& row : block) row[j] *= scale;
      remove_direction(block, j, block, j + 1);
    }
  }
}

}  // namespace

std::pair<double, double> randomised_trace(CrossTables& tables, const Trace& trace) {
  const Product product(tables, trace);
  std::mt19937_64 random(trace.key());
  Block basis = product(signs(product.size(), random));
  orthonormalise(basis);
  double leading = 0;
  for (const double value : column_products(basis, product(basis))) leading += value;

  std::vector<double> samples;
  for (size_t round = 0; round < kProbeBlocks; ++round) {
    Block probes = signs(product.size(), random);
    for (size_t j = 0; j < kWidth; ++j) remove_direction(basis, j, probes, 0);
    const ProbeRow values = column_products(probes, product(probes));
    samples.insert(samples.end(), values.begin(), values.end());
  }
  const double n = static_cast<double>(samples.size());
  double mean = 0, squares = 0;
  for (const double sample : samples) mean += sample / n;
  for (const double sample : samples) squares += (sample - mean) * (sample - mean);
  return {leading + mean, std::sqrt(squares / (n * (n - 1)))};
}

}  // namespace vc::detail
