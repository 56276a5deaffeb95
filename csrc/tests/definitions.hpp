// Seeded data, and the definitions of the sums by dense matrices. They share no code with the kernel.
#pragma once

#include <map>
#include <random>

#include "vc/vc.hpp"

namespace vc::test {

using Values = std::vector<double>;

// Low codes are the commonest, so the levels differ in size.
inline Codes random_codes(const Model& model, size_t rows, unsigned seed = 1) {
  std::mt19937_64 random(seed);
  Codes codes(model.levels.size());
  for (size_t f = 0; f < codes.size(); ++f) {
    const auto draw = [&] { return static_cast<std::int32_t>(random() % model.levels[f]); };
    for (size_t i = 0; i < rows; ++i) codes[f].push_back(std::min(draw(), draw()));
  }
  return codes;
}

// Whole numbers, so that adding a large constant to them is exact.
inline Values random_response(const Codes& codes, unsigned seed = 2) {
  std::mt19937_64 random(seed);
  Values y;
  for (const std::int32_t code : codes[0]) y.push_back(static_cast<double>(random() % 20 + code % 7));
  return y;
}

inline std::vector<std::int64_t> dense_counts(const Model& model, const Codes& codes) {
  size_t cells = 1;
  for (const size_t levels : model.levels) cells *= levels;
  std::vector<std::int64_t> counts(cells);
  for (size_t i = 0; i < codes[0].size(); ++i) {
    size_t cell = 0;
    for (size_t f = 0; f < codes.size(); ++f) cell = cell * model.levels[f] + codes[f][i];
    ++counts[cell];
  }
  return counts;
}

// The records' levels of a term, in order of first appearance.
struct Grouping {
  std::vector<size_t> level;
  Values size;

  Grouping(const Codes& codes, std::uint64_t term) {
    std::map<std::vector<std::int32_t>, size_t> known;
    std::vector<std::int32_t> label;
    for (size_t i = 0; i < codes[0].size(); ++i) {
      label.clear();
      for (size_t f = 0; f < codes.size(); ++f)
        if (term >> f & 1) label.push_back(codes[f][i]);
      level.push_back(known.try_emplace(label, known.size()).first->second);
      size.resize(known.size());
      ++size[level.back()];
    }
  }

  // A level for each record.
  explicit Grouping(size_t rows) : size(rows, 1.0) {
    for (size_t i = 0; i < rows; ++i) level.push_back(i);
  }

  // [level]
  Values means(const Values& y) const {
    Values result(size.size());
    for (size_t i = 0; i < y.size(); ++i) result[level[i]] += y[i];
    for (size_t l = 0; l < size.size(); ++l) result[l] /= size[l];
    return result;
  }

  // x' P y
  double product(const Values& x, const Values& y) const {
    const Values of_x = means(x), of_y = means(y);
    double sum = 0;
    for (size_t l = 0; l < size.size(); ++l) sum += size[l] * of_x[l] * of_y[l];
    return sum;
  }
};

// Z_z' G_w Z_v, a column at a time.
inline Values through(const Grouping& z, const Grouping& w, const Grouping& v) {
  std::map<std::pair<size_t, size_t>, double> meetings;
  std::vector<std::vector<size_t>> members(v.size.size());
  std::vector<std::vector<std::pair<size_t, double>>> onward(w.size.size());
  for (size_t i = 0; i < z.level.size(); ++i) {
    ++meetings[{w.level[i], z.level[i]}];
    members[v.level[i]].push_back(i);
  }
  for (const auto& [pair, count] : meetings) onward[pair.first].emplace_back(pair.second, count);
  Values result(z.size.size() * v.size.size());
  for (size_t j = 0; j < members.size(); ++j) {
    std::map<size_t, double> column;
    for (const size_t i : members[j]) ++column[w.level[i]];
    for (const auto& [middle, count] : column)
      for (const auto& [i, other] : onward[middle]) result[i * v.size.size() + j] += count * other;
  }
  return result;
}

// 2 tr(P_z G_w P_v G_s), from through(z, w, v) and through(z, s, v).
inline double coefficient(const Grouping& z, const Grouping& v, const Values& by_w, const Values& by_s) {
  double sum = 0;
  for (size_t i = 0, at = 0; i < z.size.size(); ++i)
    for (size_t j = 0; j < v.size.size(); ++j, ++at) sum += by_w[at] * by_s[at] / (z.size[i] * v.size[j]);
  return 2 * sum;
}

// For a few dozen records.
struct Definition {
  std::vector<Grouping> sums;  // the mean, the terms, the total; component w is sums[w + 1]
  Values expectation, covariance;

  Definition(const Model& model, const Codes& codes) : sums{{codes, 0}} {
    for (const std::uint64_t term : model.terms) sums.emplace_back(codes, term);
    sums.emplace_back(codes[0].size());
    for (const Grouping& z : sums) {
      for (size_t w = 1; w < sums.size(); ++w) {
        const Values square = through(z, sums[w], z);
        expectation.push_back(0);
        for (size_t l = 0; l < z.size.size(); ++l)
          expectation.back() += square[l * (z.size.size() + 1)] / z.size[l];
      }
      for (const Grouping& v : sums) {
        std::vector<Values> by;
        for (size_t w = 1; w < sums.size(); ++w) by.push_back(through(z, sums[w], v));
        for (const Values& by_w : by)
          for (const Values& by_s : by) covariance.push_back(coefficient(z, v, by_w, by_s));
      }
    }
  }
};

}  // namespace vc::test
