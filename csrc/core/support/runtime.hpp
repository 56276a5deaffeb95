// What every kernel needs: settings for one call, threads and large buffers.
#pragma once

#include <algorithm>
#include <cstddef>
#include <cstdint>
#include <cstdlib>
#include <functional>
#include <memory>
#include <stdexcept>
#include <type_traits>
#include <utility>
#include <vector>

// Vector code is one always-inline template, called from thin wrappers that carry these attributes. No
// file is compiled with wider flags, so no wide instruction can leak into baseline code.
#define VC_INLINE inline __attribute__((always_inline))
#define VC_INLINE_LAMBDA __attribute__((always_inline))  // goes after the parameters
#if defined(__x86_64__)
#define VC_AVX2 __attribute__((target("avx2,fma")))
#define VC_AVX512 __attribute__((target("avx512f,avx512dq,avx512vl,avx2,fma")))
#else
#define VC_AVX2
#define VC_AVX512
#endif

namespace vc::detail {

using std::size_t;
using u32 = std::uint32_t;
using u64 = std::uint64_t;

// The caller's data or arguments are at fault. The message names the cause and the remedy.
struct InputError : std::invalid_argument {
  using std::invalid_argument::invalid_argument;
};

inline void require(bool condition, const char* message) {
  if (!condition) throw InputError(message);
}

// The baseline has vectors of two doubles: SSE2 on x86-64, and NEON on aarch64.
enum class Isa { baseline, avx2, avx512 };

// How to evaluate the sums that are not linear in the cells. `automatic` asks the cost model.
enum class Path { automatic, sparse, one_sided, dense, random };

struct Context {
  // Zero threads means usable_cores(). The environment variables VC_SIMD (baseline, avx2) and VC_KERNEL
  // (sparse, one-sided, dense, random) override the choices, so that tests reach each path.
  explicit Context(int thread_count = 0);

  // The same settings, on one thread if `items` of work are too few to repay starting another.
  Context sized_for(size_t items) const;

  int threads;
  Isa isa;
  Path path;
  // Called between chunks on the calling thread only. It throws to abandon the work.
  std::function<void()> poll;
};

// Refers to a caller's body(chunk, worker). A std::function would cost far more to compile at each call.
class ChunkBody {
 public:
  template <class Body>
  ChunkBody(const Body& body)
      : body_(&body), call_([](const void* erased, size_t chunk, int worker) {
          (*static_cast<const Body*>(erased))(chunk, worker);
        }) {}

  void operator()(size_t chunk, int worker) const { call_(body_, chunk, worker); }

 private:
  const void* body_;
  void (*call_)(const void*, size_t, int);
};

// Runs body(chunk, worker) for each chunk, with worker < context.threads, and joins before it returns. The
// first exception stops the rest and is rethrown. For the same bits at any thread count, cut chunks
// without regard to the threads, keep a result for each chunk, and add those in order.
void parallel_for(const Context& context, size_t chunks, ChunkBody body);

// Loops that jump about an array of more levels than the cache holds fetch this many items ahead.
constexpr size_t kCachedLevels = 1 << 16, kAhead = 32;

inline size_t ceil_div(size_t n, size_t d) { return (n + d - 1) / d; }

// Runs body(begin, end, chunk) over [0, n) in pieces of `step`.
template <class Body>
void parallel_ranges(const Context& context, size_t n, size_t step, Body&& body) {
  parallel_for(context, ceil_div(n, step),
               [&](size_t chunk, int) { body(chunk * step, std::min(n, (chunk + 1) * step), chunk); });
}

// Calls visit(row) for these rows. Neighbours often share a level, and each would wait for the last one's
// sum. So four stretches take turns.
template <class Visit>
VC_INLINE void in_turns(size_t begin, size_t end, Visit&& visit) {
  const size_t quarter = (std::max(begin, end) - begin) / 4;
  for (size_t row = begin; row < begin + quarter; ++row) {
    for (size_t k = 0; k < 4; ++k) visit(row + k * quarter);
  }
  for (size_t row = begin + 4 * quarter; row < end; ++row) visit(row);
}

// Memory aligned to a cache line, on huge pages when it is large. Throws std::bad_alloc.
void* allocate(size_t count, size_t item_size);
void deallocate(void* memory) noexcept;

// An array that, unlike std::vector, is left uninitialised unless a value is given.
template <class T>
class Buffer {
  static_assert(std::is_trivially_copyable_v<T>);

 public:
  Buffer() = default;
  explicit Buffer(size_t n) : data_(static_cast<T*>(allocate(n, sizeof(T)))), size_(n) {}
  Buffer(size_t n, T value) : Buffer(n) { std::fill_n(data(), n, value); }
  Buffer(Buffer&& other) noexcept : data_(std::move(other.data_)), size_(std::exchange(other.size_, 0)) {}
  Buffer& operator=(Buffer&& other) noexcept {
    data_ = std::move(other.data_);
    size_ = std::exchange(other.size_, 0);
    return *this;
  }

  T* data() { return data_.get(); }
  const T* data() const { return data_.get(); }
  T* begin() { return data(); }
  T* end() { return data() + size_; }
  const T* begin() const { return data(); }
  const T* end() const { return data() + size_; }
  T& operator[](size_t i) { return data()[i]; }
  const T& operator[](size_t i) const { return data()[i]; }
  size_t size() const { return size_; }
  bool empty() const { return size_ == 0; }

  // Makes room for n items, discarding the contents if it has to grow.
  T* at_least(size_t n) {
    if (n > size_) *this = Buffer(n + n / 4);
    return data();
  }

 private:
  struct Free {
    void operator()(T* p) const { deallocate(p); }
  };
  std::unique_ptr<T, Free> data_;
  size_t size_ = 0;
};

}  // namespace vc::detail
