#include "core/support/runtime.hpp"

#include <atomic>
#include <exception>
#include <mutex>
#include <new>
#include <string_view>
#include <system_error>
#include <thread>

#include "core/support/cores.hpp"

#if defined(__linux__)
#include <pthread.h>
#include <sched.h>
#include <sys/mman.h>
#elif defined(_WIN32)
#include <malloc.h>
#endif

namespace vc::detail {
namespace {

constexpr int kMaxThreads = 256;

std::string_view environment(const char* name) {
  const char* value = std::getenv(name);
  return value ? value : "";
}

Isa choose_isa() {
#if defined(__x86_64__)
  const auto wanted = environment("VC_SIMD");
  if (wanted == "baseline" || !__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma"))
    return Isa::baseline;
  const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                    __builtin_cpu_supports("avx512vl");
  return wide && wanted != "avx2" ? Isa::avx512 : Isa::avx2;
#else
  return Isa::baseline;
#endif
}

Path choose_path() {
  const auto wanted = environment("VC_KERNEL");
  if (wanted == "sparse") return Path::sparse;
  if (wanted == "one-sided") return Path::one_sided;
  if (wanted == "dense") return Path::dense;
  return wanted == "random" ? Path::random : Path::automatic;
}

// Some Linux kernels start a thread on its creator's CPU, and leave the two to share it for longer than most
// loops last. A thread that is barred from that CPU for an instant moves, and is then as free as before.
class Placement {
#if defined(__linux__) && !defined(__ANDROID__)
 public:
  Placement() : home_(sched_getcpu()) {
    if (home_ < 0 || sched_getaffinity(0, sizeof allowed_, &allowed_) != 0 || CPU_COUNT(&allowed_) < 2)
      home_ = -1;
  }

  // Either the creator or the new thread may be the first to run, so both call one of these.
  void send_off(std::thread& thread) const { move(thread.native_handle()); }
  void leave() const {
    if (sched_getcpu() == home_) move(pthread_self());
  }

 private:
  void move(pthread_t thread) const {
    if (home_ < 0) return;
    cpu_set_t others = allowed_;
    CPU_CLR(home_, &others);
    if (pthread_setaffinity_np(thread, sizeof others, &others) == 0)
      pthread_setaffinity_np(thread, sizeof allowed_, &allowed_);
  }

  int home_;
  cpu_set_t allowed_;
#else
 public:
  void send_off(std::thread&) const {}
  void leave() const {}
#endif
};

}  // namespace

Context::Context(int thread_count)
    : threads(std::clamp(thread_count > 0 ? thread_count : usable_cores(), 1, kMaxThreads)),
      isa(choose_isa()),
      path(choose_path()) {}

Context Context::sized_for(size_t items) const {
  Context result = *this;
  if (items < 16384) result.threads = 1;
  return result;
}

void parallel_for(const Context& context, size_t chunks, ChunkBody body) {
  std::atomic<size_t> next{0};
  std::exception_ptr failure;
  std::mutex failure_lock;
  const auto work = [&](int worker) {
    try {
      for (size_t chunk; (chunk = next.fetch_add(1)) < chunks;) {
        if (worker == 0 && context.poll) context.poll();
        body(chunk, worker);
      }
    } catch (const std::exception&) {
      next = chunks;
      const std::lock_guard<std::mutex> hold(failure_lock);
      if (!failure) failure = std::current_exception();
    }
  };

  const int workers = static_cast<int>(std::min<size_t>(context.threads, chunks));
  struct Pool : std::vector<std::thread> {
    ~Pool() {
      for (auto& thread : *this) thread.join();
    }
  };
  if (workers <= 1) {
    work(0);
  } else {
    const Placement placement;
    Pool pool;
    pool.reserve(workers - 1);
    try {
      for (int worker = 1; worker < workers; ++worker)
        placement.send_off(pool.emplace_back([&, worker] {
          if (next < chunks) placement.leave();
          work(worker);
        }));
    } catch (const std::system_error&) {
      // The system has no more threads to give. Those already started share the work.
    }
    work(0);
  }
  if (failure) std::rethrow_exception(failure);
}

void* allocate(size_t count, size_t item_size) {
  constexpr size_t kHugePage = size_t{2} << 20;
  if (count > (SIZE_MAX / 2) / item_size) throw std::bad_alloc();
  const size_t bytes = std::max<size_t>(count * item_size, 1);
  const size_t alignment = bytes >= kHugePage ? kHugePage : 64;
  const size_t rounded = ceil_div(bytes, alignment) * alignment;
#if defined(_WIN32)
  void* memory = _aligned_malloc(rounded, 64);
#else
  void* memory = std::aligned_alloc(alignment, rounded);
#endif
  if (!memory) throw std::bad_alloc();
#if defined(MADV_HUGEPAGE)
  // Page faults and TLB misses otherwise cost more than the scatter passes themselves.
  if (alignment == kHugePage) madvise(memory, rounded, MADV_HUGEPAGE);
#endif
  return memory;
}

void deallocate(void* memory) noexcept {
#if defined(_WIN32)
  _aligned_free(memory);
#else
  std::free(memory);
#endif
}

}  // namespace vc::detail
