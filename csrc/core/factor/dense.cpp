#include "core/factor/dense.hpp"

#include <cmath>

namespace vc::detail {
namespace {

constexpr int kPanel = 128, kStrip = 384;
constexpr double kPlus = 1, kMinus = -1, kNone = 0;

// Cholesky's method on a diagonal tile. A dependent column becomes that of the identity.
void factorise_tile(double* a, size_t n, size_t stride, double tolerance, double* pivots) {
  for (size_t j = 0; j < n; ++j) {
    double* column = a + j * stride;
    for (size_t k = 0; k < j; ++k) {
      const double* earlier = a + k * stride;
      const double factor = earlier[j];
      for (size_t i = j; i < n; ++i) column[i] -= factor * earlier[i];
    }
    pivots[j] = column[j] > tolerance ? std::sqrt(column[j]) : 0;
    const double scale = pivots[j] > 0 ? 1 / pivots[j] : 0;
    for (size_t i = j + 1; i < n; ++i) column[i] *= scale;
    column[j] = pivots[j] > 0 ? pivots[j] : 1;
  }
}

void poll(const Context& context) {
  if (context.poll) context.poll();
}

}  // namespace

DenseCholesky::DenseCholesky(const Lapack& lapack, size_t order, const double* root, size_t tail)
    : lapack_(lapack), order_(order), root_(root), tail_(root ? tail : 0), matrix_(order * order) {}

// A becomes B'AB, or BAB' on the way back, where B is the identity outside the tail.
void DenseCholesky::transform(const Context& context, bool back) {
  if (!tail_) return;
  const int n = int(order_), tail = int(tail_), head = n - tail;
  for (size_t j = head; j < order_; ++j) {
    for (size_t i = head; i < j; ++i) column(j)[i] = at(j, i);
  }
  for (int first = 0; first < tail; first += kStrip) {
    const int rows = std::min(kStrip, tail - first);
    lapack_.trmm("R", "L", back ? "T" : "N", "N", &rows, &tail, &kPlus, root_, &tail,
                 column(head) + head + first, &n);
    poll(context);
  }
  for (int first = 0; first < n; first += kStrip) {
    const int columns = std::min(kStrip, n - first);
    lapack_.trmm("L", "L", back ? "N" : "T", "N", &tail, &columns, &kPlus, root_, &tail, column(first) + head,
                 &n);
    poll(context);
  }
}

void DenseCholesky::factorise(const Context& context, double tolerance, double* pivots) {
  transform(context, false);
  for (size_t j = order_ - tail_; j < order_; ++j) column(j)[j] += 1;
  const int n = int(order_);
  for (int j = 0; j < n; j += kPanel) {
    const int width = std::min(kPanel, n - j), next = j + width, rest = n - next;
    double *tile = column(j) + j, *panel = tile + width;
    factorise_tile(tile, width, order_, tolerance, pivots + j);
    if (!rest) break;
    lapack_.trsm("R", "L", "T", "N", &rest, &width, &kPlus, tile, &n, panel, &n);
    for (int k = j; k < next; ++k) {
      if (pivots[k] == 0) std::fill_n(column(k) + next, rest, 0.0);
    }
    for (int first = next; first < n; first += kStrip) {
      const int columns = std::min(kStrip, n - first), rows = n - first;
      const double* part = column(j) + first;
      // The product also lands above the diagonal, where nothing is kept.
      for (int k = 1; k < columns; ++k) std::fill_n(column(first + k) + first, k, 0.0);
      lapack_.gemm("N", "T", &rows, &columns, &width, &kMinus, part, &n, part, &n, &kPlus,
                   column(first) + first, &n);
      poll(context);
    }
  }
}

void DenseCholesky::solve(const double* pivots, size_t lanes, double* x) const {
  const int n = int(order_), count = int(lanes), tail = int(tail_);
  double* last = x + (order_ - tail_);
  if (tail) lapack_.trmm("L", "L", "T", "N", &tail, &count, &kPlus, root_, &tail, last, &n);
  lapack_.trsm("L", "L", "N", "N", &n, &count, &kPlus, matrix_.data(), &n, x, &n);
  for (size_t j = 0; j < order_; ++j) {
    for (size_t lane = 0; lane < lanes && pivots[j] == 0; ++lane) x[lane * order_ + j] = 0;
  }
  lapack_.trsm("L", "L", "T", "N", &n, &count, &kPlus, matrix_.data(), &n, x, &n);
  if (tail) lapack_.trmm("L", "L", "N", "N", &tail, &count, &kPlus, root_, &tail, last, &n);
}

// Takahashi's recurrence by panels J, with I the later columns and Y = L_IJ L_JJ^-1:
// Z_IJ = -Z_II Y, and Z_JJ = (L_JJ L_JJ')^-1 - Y' Z_IJ.
void DenseCholesky::invert(const Context& context, const double* pivots) {
  const int n = int(order_);
  Buffer<double> y(order_ * kPanel);
  for (int j = n ? (n - 1) / kPanel * kPanel : -1; j >= 0; j -= kPanel) {
    const int width = std::min(kPanel, n - j), next = j + width, rest = n - next;
    double *tile = column(j) + j, *panel = tile + width;
    if (rest) {
      for (int k = 0; k < width; ++k) std::copy_n(column(j + k) + next, rest, &y[size_t(k) * rest]);
      lapack_.trsm("R", "L", "N", "N", &rest, &width, &kPlus, tile, &n, y.data(), &rest);
      lapack_.symm("L", "L", &rest, &width, &kMinus, column(next) + next, &n, y.data(), &rest, &kNone, panel,
                   &n);
    }
    // A dependent column's row is cleared as well, which leaves it alone in the tile.
    for (int k = 0; k < width; ++k) {
      for (int i = 0; i < k; ++i) {
        column(j + k)[j + i] = 0;
        if (pivots[j + k] == 0) column(j + i)[j + k] = 0;
      }
    }
    int failure = 0;
    lapack_.potri("L", &width, tile, &n, &failure);
    if (rest)
      lapack_.gemm("T", "N", &width, &width, &rest, &kMinus, y.data(), &rest, panel, &n, &kPlus, tile, &n);
    for (int k = j; k < next; ++k) {
      if (pivots[k] == 0) column(k)[k] = 0;
    }
    poll(context);
  }
  transform(context, true);
}

}  // namespace vc::detail
