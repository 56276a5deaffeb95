// Henderson's mixed model equations C x = W' Omega y, for any number of traits.
//
// A row is the mean of a cell's records, and Omega is the inverse of its residual covariance. Each level of
// an effect is a node, with an unknown for each trait. A random effect with var(u) = K x G is written
// u = Lambda v with Lambda Lambda' = G and var(v) = K x I, as in Bates, Maechler, Bolker and Walker (2015),
// so that nothing fails where G is singular. Then C = W' Omega W + diag(0, K^-1 x I), with Lambda in W.
#pragma once

#include "core/equations/relationship.hpp"

namespace vc::detail {

// One nonzero block in each row of W: value x the slot's loading matrix, at the node first + level.
struct Slot {
  u32 first = 0, levels = 1;
  const i32* level = nullptr;     // [row], -1 for none; null is level 0 throughout
  const double* value = nullptr;  // [row]; null is 1
};

// The arrays belong to the caller.
struct MixedModel {
  // The rows past the cells carry the products within cells. They have only the slots with values.
  size_t rows = 0, cells = 0, traits = 1;
  const double* weights = nullptr;         // [row]
  const u32* pattern = nullptr;            // [row]; null is pattern 0
  const std::uint8_t* recorded = nullptr;  // [pattern][trait]
  size_t fixed = 0, nodes = 0;             // the fixed effects' nodes come first
  const std::uint8_t* active = nullptr;    // [fixed node][trait]: 0 for a column left out of X
  std::vector<Slot> slots;
  std::vector<Relationship> relationships;  // they cover the other nodes, in order

  i32 node(const Slot& slot, size_t row) const {
    if (!slot.level) return slot.value || row < cells ? i32(slot.first) : -1;
    return slot.level[row] < 0 ? -1 : i32(slot.first) + slot.level[row];
  }
  bool is_active(size_t node, size_t trait) const { return node >= fixed || active[node * traits + trait]; }
  const Relationship* relationship(size_t node) const {
    for (const Relationship& each : relationships) {
      if (node - each.first < each.levels) return &each;
    }
    return nullptr;
  }
};

inline double value_of(const Slot& slot, size_t row) { return slot.value ? slot.value[row] : 1.0; }

// The neighbours of each node, in no order and without the node itself.
struct Graph {
  std::vector<size_t> starts;
  Buffer<u32> neighbours;

  size_t nodes() const { return starts.size() - 1; }
};

// With r = P y and x the solutions, REML's score compares these sums with their expectations:
// for each slot the sum over rows of x[node] r', then that of r r' / weight, then that of r r' over the
// cells. Each is a traits x traits matrix.
inline size_t sums_size(const MixedModel& model) {
  return (model.slots.size() + 2) * model.traits * model.traits;
}

// The covariances of the errors in the solutions. Each is a traits x traits matrix.
struct ErrorCovariances {
  std::vector<double> nodes;  // of each node
  std::vector<double> pairs;  // of each node of a paired relationship with its partner, in order
  std::vector<double> rows;   // P_ii = Omega - Omega W C^-1 W' Omega for each row, if asked for
};

class Equations {
 public:
  Equations(const Context& context, MixedModel model);

  // Sets the loadings [slot][trait][trait], and the covariances of the residual and of a term that has a
  // level for each cell. Returns the sum over the rows of log |weight x covariance of the row|.
  double update(const Context& context, const double* loadings, const double* residual, const double* cell);

  // W' Omega y, from [lane][row][trait] to [lane][node][trait].
  void totals(const Context& context, size_t lanes, const double* y, double* out) const;
  // [lane][lane]: y' Omega y.
  std::vector<double> products(const Context& context, size_t lanes, const double* y) const;
  // Omega (y - W x), which is P y if x solves the equations.
  void residuals(const Context& context, size_t lanes, const double* y, const double* x, double* out) const;

  // The pattern of C.
  Graph whole_graph(const Context& context) const;

  const MixedModel& model() const { return model_; }
  const double* loading(size_t slot) const { return &loadings_[slot * model_.traits * model_.traits]; }
  const Buffer<double>& precisions() const { return precisions_; }  // Omega: [row][trait][trait]
  // W' Omega W: its pattern, its blocks there, and its diagonal blocks.
  const Graph& graph() const { return graph_; }
  const Buffer<double>& blocks() const { return blocks_; }
  const Buffer<double>& diagonal() const { return diagonal_; }
  // Ranges of nodes that take about equal work, whatever the threads.
  const std::vector<u32>& chunks() const { return chunks_; }

 private:
  template <class Visit>
  void each_row(u32 node, Visit&& visit) const;
  double set_precisions(const Context& context, const double* residual, const double* cell);
  void assemble(const Context& context);

  MixedModel model_;
  std::vector<Groups> rows_of_;  // [slot], by level
  std::vector<u32> chunks_;
  Graph graph_;
  std::vector<double> loadings_;
  Buffer<double> precisions_, blocks_, diagonal_;
};

// Z v: writes or adds each row's value of its level to out[row * stride]. A row with no level has zero.
void to_rows(const Context& context, const Slot& slot, size_t rows, const double* values, bool add,
             double* out, size_t stride);

constexpr size_t kRowChunk = 1 << 15;

}  // namespace vc::detail
