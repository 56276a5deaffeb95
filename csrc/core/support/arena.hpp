// Room for results of unknown total size, in blocks that never move.
#pragma once

#include "core/support/runtime.hpp"

namespace vc::detail {

// An arena holds items of one type.
class Arena {
 public:
  // Room for n items. A new block, if one is needed, has room for `block` of them too.
  template <class T>
  T* reserve(size_t n, size_t block) {
    if (n == 0) return nullptr;
    if (blocks_.empty() || used_ + n * sizeof(T) > blocks_.back().size()) {
      if (spares_.empty() || spares_.back().size() < n * sizeof(T))
        spares_.emplace_back(std::max(n, block) * sizeof(T));
      blocks_.push_back(std::move(spares_.back()));
      spares_.pop_back();
      used_ = 0;
    }
    return reinterpret_cast<T*>(blocks_.back().data() + used_);
  }

  // Keeps the first n of the items last reserved.
  template <class T>
  void commit(size_t n) {
    used_ += n * sizeof(T);
  }

  // Empties another arena, and takes its blocks in place of any that are still spare. Memory that is in use
  // already is quicker than new pages, which the system has to clear.
  void recycle(Arena& other) {
    spares_ = std::move(other.blocks_);
    std::reverse(spares_.begin(), spares_.end());
    other = {};
  }

 private:
  std::vector<Buffer<std::byte>> blocks_, spares_;
  size_t used_ = 0;  // bytes of the last block
};

}  // namespace vc::detail
