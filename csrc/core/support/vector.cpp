#include "core/support/vector.hpp"

namespace vc::detail {
namespace {

constexpr size_t kBlock = 256;

// Adds the lower triangle of block' block to `sums`. The stride is a multiple of 8.
template <class L>
VC_INLINE void add_products(const double* block, size_t rows, size_t width, size_t stride, double* sums) {
  for (size_t i = 0; i < width; i += 8) {
    for (size_t j = 0; j < std::min(i + 8, width); j += L::width) {
      typename L::type tile[8] = {};
      for (const double* row = block; row < block + rows * stride; row += stride)
        for (size_t k = 0; k < 8; ++k) tile[k] += L::at(row + j) * row[i + k];
      for (size_t k = 0; k < 8; ++k) L::at(sums + (i + k) * stride + j) += tile[k];
    }
  }
}

template <class L>
VC_INLINE void add_squares(const double* block, size_t rows, double* sum) {
  typename L::type squares = {};
  size_t i = 0;
  for (; i + L::width <= rows; i += L::width) squares += L::at(block + i) * L::at(block + i);
  for (; i < rows; ++i) squares[0] += block[i] * block[i];
  *sum += L::total(squares);
}

}  // namespace

Products::Products(Isa isa, size_t width, size_t block_rows)
    : isa_(isa),
      width_(width),
      stride_(width == 1 ? 1 : ceil_div(width, 8) * 8),
      block_(block_rows * stride_),
      sums_(stride_ * stride_) {}

void Products::flush() {
  vectorised(isa_, [&, rows = std::exchange(waiting_, 0)](auto lanes) {
    using L = decltype(lanes);
    if (width_ == 1) return add_squares<L>(block_.data(), rows, sums_.data());
    add_products<L>(block_.data(), rows, width_, stride_, sums_.data());
  });
}

std::vector<double> Products::sums() {
  flush();
  std::vector<double> result(width_ * width_);
  for (size_t i = 0; i < width_; ++i)
    for (size_t j = 0; j <= i; ++j) result[j * width_ + i] = result[i * width_ + j] = sums_[i * stride_ + j];
  return result;
}

std::vector<double> matrix_total(const std::vector<std::vector<double>>& parts, size_t size) {
  std::vector<double> result(size);
  for (const auto& part : parts)
    for (size_t i = 0; i < size; ++i) result[i] += part[i];
  return result;
}

std::vector<double> cross_products(const Context& context, size_t rows, size_t width, const FillRows& fill) {
  const size_t step = std::max<size_t>(32768, 16 * width * width);
  std::vector<std::vector<double>> parts(ceil_div(rows, step));
  parallel_ranges(context, rows, step, [&](size_t begin, size_t end, size_t chunk) {
    Products products(context.isa, width, kBlock);
    for (size_t at = begin; at < end; at += kBlock) {
      const size_t count = std::min(kBlock, end - at);
      fill(at, at + count, products.next(), products.stride());
      products.advance(count);
    }
    parts[chunk] = products.sums();
  });
  return matrix_total(parts, width * width);
}

}  // namespace vc::detail
