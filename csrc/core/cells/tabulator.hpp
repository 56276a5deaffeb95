// Sorts rows into cells by a packed key, in two cache-sized stages.
//
// Each chunk of rows is dealt by the key's top bits into buckets. Each bucket then gathers its pieces, and
// is counted by direct address if its keys are dense, through a bitmap if they are sparse, and by a radix
// sort if they are too sparse for that. Both stages keep row order, so a cell's values are always added in
// the same order. A large input keeps ranges of buckets on separate shelves, and frees each shelf once it is
// counted, so that the cells take the place of the rows.
#pragma once

#include <array>
#include <cstring>
#include <numeric>

#include "core/cells/cells.hpp"
#include "core/cells/key_ranks.hpp"
#include "core/support/arena.hpp"
#include "core/support/radix.hpp"
#include "core/support/vector.hpp"

namespace vc::detail {

inline int code_bits(const Column& column) { return column.bound > 1 ? bit_width(column.bound - 1) : 0; }

// How many top bits of a key choose the bucket.
inline int bucket_bits(size_t rows, int key_bits) { return std::min({bit_width(rows / 8192), 11, key_bits}); }

// Key holds the bits below the bucket's. Load travels with each row: a double is the one variable's value,
// and a u32 is the row's number, from which `cell_of` is filled.
template <class Key, class Load>
class Tabulator {
  static constexpr bool kValues = std::is_same_v<Load, double>;
  static constexpr size_t kChunk = 32768, kMostShelves = 8;

  struct __attribute__((packed, aligned(4))) Item {
    Key key;
    Load load;
  };
  struct Found {
    Key key;
    u32 count;
    double mean;
  };
  struct Bucket {
    Found* cells = nullptr;
    size_t size = 0, base = 0;
    double within = 0;
  };
  struct Slot {
    double sum;
    u32 count, cell;
  };
  struct alignas(64) Scratch {
    Buffer<u64> keys;
    Buffer<Item> front, back;
    Buffer<Slot> slots;
    Buffer<u32> places;
    KeyRanks ranks;
    std::vector<u32> counters;
    std::array<Arena, kMostShelves> dealt;
    Arena found;
  };

 public:
  Tabulator(const Context& context, const std::vector<Column>& columns, size_t rows, int key_bits)
      : context_(context),
        columns_(columns),
        rows_(rows),
        low_bits_(std::min(63, key_bits - bucket_bits(rows, key_bits))),
        buckets_(size_t{1} << (key_bits - low_bits_)),
        chunks_(ceil_div(rows, kChunk)),
        starts_(chunks_ * (buckets_.size() + 1)),
        shelf_buckets_(
            ceil_div(buckets_.size(), std::clamp<size_t>((rows >> 20) / context.threads, 1, kMostShelves))),
        shelves_(ceil_div(buckets_.size(), shelf_buckets_)),
        dealt_(shelves_ * chunks_),
        scratch_(context.threads) {}

  Summary run(const Variable& variable, u32* cell_of) {
    cell_of_ = cell_of;
    if (cell_of) bucket_of_ = Buffer<std::uint16_t>(rows_);
    parallel_for(context_, chunks_, [&](size_t chunk, int w) { deal(chunk, variable, scratch_[w]); });
    transpose_starts();
    for (size_t shelf = 0; shelf < shelves_; ++shelf) {
      // Neighbouring buckets share cache lines, so a task takes a few.
      const size_t first = first_bucket(shelf), end = first_bucket(shelf + 1);
      parallel_for(context_, ceil_div(end - first, 4), [&](size_t task, int w) {
        for (size_t b = first + 4 * task; b < std::min(first + 4 * task + 4, end); ++b) count(b, scratch_[w]);
      });
      for (Scratch& scratch : scratch_) scratch.found.recycle(scratch.dealt[shelf]);
    }
    for (Scratch& scratch : scratch_) scratch.found.recycle(scratch.dealt[0]);  // frees the last spares
    return collect();
  }

 private:
  size_t first_bucket(size_t shelf) const { return std::min(shelf * shelf_buckets_, buckets_.size()); }

  // Half of one thread's share, if the rows are split in so many parts.
  size_t block(size_t parts) const { return rows_ / (2 * parts * context_.threads); }

  template <class T>
  static VC_INLINE bool append_codes(const Column& column, size_t begin, size_t n, u64* __restrict keys) {
    const T* __restrict labels = static_cast<const T*>(column.data) + begin;
    const T offset = static_cast<T>(column.offset), bound = column.bound;
    const int bits = code_bits(column);
    T outside = 0;
    for (size_t i = 0; i < n; ++i) {
      const T code = labels[i] - offset;
      outside |= code >= bound;
      keys[i] = keys[i] << bits | code;
    }
    return !outside;
  }

  void deal(size_t chunk, const Variable& variable, Scratch& scratch) {
    const size_t begin = chunk * kChunk, n = std::min(kChunk, rows_ - begin);
    u64* keys = scratch.keys.at_least(n);
    bool valid = true;
    vectorised(context_.isa, [&](auto) {
      for (size_t at = 0; at < n; at += 1024) {
        const size_t some = std::min<size_t>(1024, n - at);
        std::fill_n(keys + at, some, 0);
        for (const Column& column : columns_)
          valid &= column.width == 4 ? append_codes<u32>(column, begin + at, some, keys + at)
                                     : append_codes<u64>(column, begin + at, some, keys + at);
      }
    });
    if (!valid) throw InputError("A level code is out of range. Codes run from 0 to the levels less one.");

    const int shift = low_bits_;
    scratch.counters.assign(buckets_.size(), 0);
    u32* next = scratch.counters.data();
    for (size_t i = 0; i < n; ++i) ++next[keys[i] >> shift];
    std::uint16_t* start = &starts_[chunk * (buckets_.size() + 1)];
    u32 total = 0;
    for (size_t b = 0; b < buckets_.size(); ++b) {
      start[b] = static_cast<std::uint16_t>(total);
      total += std::exchange(next[b], total);
    }
    start[buckets_.size()] = static_cast<std::uint16_t>(total);

    // Scattering into cache and copying out is faster than scattering into memory.
    Item* out = scratch.front.at_least(n);
    const u64 mask = (u64{1} << shift) - 1;
    const Variable y = variable;
    for (size_t i = 0; i < n; ++i) {
      const Key key = static_cast<Key>(keys[i] & mask);
      if constexpr (kValues) {
        out[next[keys[i] >> shift]++] = {key, y.data[(begin + i) * y.stride] - y.origin};
      } else {
        out[next[keys[i] >> shift]++] = {key, static_cast<u32>(begin + i)};
      }
    }
    for (size_t shelf = 0; shelf < shelves_; ++shelf) {
      const size_t from = start[first_bucket(shelf)], some = start[first_bucket(shelf + 1)] - from;
      Item* kept = scratch.dealt[shelf].template reserve<Item>(some, block(shelves_));
      scratch.dealt[shelf].template commit<Item>(some);
      std::copy_n(out + from, some, kept);
      dealt_[shelf * chunks_ + chunk] = kept;
    }
    if (cell_of_)
      for (size_t i = 0; i < n; ++i) bucket_of_[begin + i] = static_cast<std::uint16_t>(keys[i] >> shift);
  }

  // Otherwise each of a bucket's pieces would be listed on a page of its own.
  void transpose_starts() {
    const size_t edges = buckets_.size() + 1;
    Buffer<std::uint16_t> turned(starts_.size());
    parallel_ranges(context_, edges, 64, [&](size_t begin, size_t end, size_t) {
      for (size_t chunk = 0; chunk < chunks_; ++chunk)
        for (size_t b = begin; b < end; ++b) turned[b * chunks_ + chunk] = starts_[chunk * edges + b];
    });
    starts_ = std::move(turned);
  }

  template <class Visit>
  void each_piece(size_t bucket, Visit&& visit) const {
    const size_t shelf = bucket / shelf_buckets_;
    const Item* const* dealt = &dealt_[shelf * chunks_];
    const std::uint16_t *origin = &starts_[first_bucket(shelf) * chunks_],
                        *start = &starts_[bucket * chunks_];
    const auto piece = [&](size_t chunk) {
      return std::pair<const Item*, size_t>(dealt[chunk] + (start[chunk] - origin[chunk]),
                                            start[chunks_ + chunk] - start[chunk]);
    };
    for (size_t chunk = 0; chunk < chunks_; ++chunk) {
      if (chunk + 4 < chunks_) {
        const auto [ahead, n] = piece(chunk + 4);
        for (size_t byte = 0; byte < std::min<size_t>(n * sizeof(Item) + 63, 1024); byte += 64)
          __builtin_prefetch(reinterpret_cast<const char*>(ahead) + byte);
      }
      const auto [items, n] = piece(chunk);
      visit(items, n);
    }
  }

  void count(size_t b, Scratch& scratch) {
    size_t n = 0;
    for (size_t chunk = 0; chunk < chunks_; ++chunk)
      n += starts_[(b + 1) * chunks_ + chunk] - starts_[b * chunks_ + chunk];
    if (n == 0) return;
    const size_t span = size_t{1} << low_bits_, most = std::min(n, span) + 1;
    Bucket& bucket = buckets_[b];
    bucket.cells = scratch.found.template reserve<Found>(most, block(kMostShelves));
    if (span / 4 <= n) {
      count_by_address(b, span, scratch);
    } else if (KeyRanks::suits(span, n)) {
      count_by_rank(b, span, n, scratch);
    } else {
      count_runs(bucket, sort(b, n, scratch), n);
    }
    scratch.found.template commit<Found>(bucket.size);
  }

  void count_by_address(size_t b, size_t span, Scratch& scratch) {
    Bucket& bucket = buckets_[b];
    Slot* slots = scratch.slots.at_least(span);
    std::memset(slots, 0, span * sizeof(Slot));
    each_piece(b, [&](const Item* items, size_t n) {
      for (size_t i = 0; i < n; ++i) {
        Slot& slot = slots[items[i].key];
        ++slot.count;
        if constexpr (kValues) slot.sum += items[i].load;
      }
    });
    size_t size = 0;
    for (size_t key = 0; key < span; ++key) {
      bucket.cells[size] = {static_cast<Key>(key), slots[key].count, slots[key].sum};
      if constexpr (!kValues) slots[key].cell = static_cast<u32>(size);
      size += slots[key].count != 0;
    }
    bucket.size = size;
    if constexpr (kValues) {
      for (Found* cell = bucket.cells; cell < bucket.cells + size; ++cell)
        slots[cell->key].sum = cell->mean /= cell->count;
    }
    if (!kValues && !cell_of_) return;
    each_piece(b, [&](const Item* items, size_t n) {
      double squares = 0;
      for (size_t i = 0; i < n; ++i) {
        if constexpr (kValues) {
          const double deviation = items[i].load - slots[items[i].key].sum;
          squares += deviation * deviation;
        } else {
          cell_of_[items[i].load] = slots[items[i].key].cell;
        }
      }
      bucket.within += squares;
    });
  }

  void count_by_rank(size_t b, size_t span, size_t n, Scratch& scratch) {
    Item *items = scratch.front.at_least(n), *next = items;
    u32 *place = scratch.places.at_least(n), *key = place;
    each_piece(b, [&](const Item* piece, size_t some) {
      for (size_t i = 0; i < some; ++i) *key++ = static_cast<u32>((*next++ = piece[i]).key);
    });
    Bucket& bucket = buckets_[b];
    bucket.size = scratch.ranks.replace(context_.isa, place, n, span);

    Found* cells = bucket.cells;
    std::fill_n(cells, bucket.size, Found{});
    for (size_t i = 0; i < n; ++i) {
      Found& cell = cells[place[i]];
      cell.key = items[i].key;
      ++cell.count;
      if constexpr (kValues) cell.mean += items[i].load;
    }
    finish(bucket, items, n, [=](size_t i) { return place[i]; });
  }

  // Turns the cells' totals into means and takes the squares about them, or notes each row's cell.
  template <class CellOf>
  void finish(Bucket& bucket, const Item* items, size_t n, CellOf cell_of) const {
    Found* cells = bucket.cells;
    if constexpr (kValues) {
      for (size_t c = 0; c < bucket.size; ++c) cells[c].mean /= cells[c].count;
      const auto square = [&](size_t i) {
        const double deviation = items[i].load - cells[cell_of(i)].mean;
        return deviation * deviation;
      };
      double even = n % 2 ? square(n - 1) : 0, odd = 0;
      for (size_t i = 1; i < n; i += 2) even += square(i - 1), odd += square(i);
      bucket.within = even + odd;
    } else if (cell_of_) {
      for (size_t i = 0; i < n; ++i) cell_of_[items[i].load] = cell_of(i);
    }
  }

  // The bucket's items in order of key.
  Item* sort(size_t b, size_t n, Scratch& scratch) const {
    Item *items = scratch.front.at_least(n), *next = items;
    RadixSort<Item> sorter(n, low_bits_, scratch.counters);
    each_piece(b, [&](const Item* piece, size_t some) {
      next = std::copy_n(piece, some, next);
      sorter.count(piece, some);
    });
    sorter.sort(items, scratch.back.at_least(n));
    return items;
  }

  // Runs are short and of random length, so these loops avoid branching on where they end.
  void count_runs(Bucket& bucket, Item* items, size_t n) const {
    Found* cells = bucket.cells;
    size_t last = 0;
    Key previous = items[0].key;
    u32 count = 0;
    double sum = 0;
    for (size_t i = 0; i < n; ++i) {
      const Key key = items[i].key;
      const bool same = key == std::exchange(previous, key);
      last += !same;
      count = (count & -u32{same}) + 1;
      if constexpr (kValues) {
        u64 bits;
        std::memcpy(&bits, &sum, 8);
        bits &= -u64{same};
        std::memcpy(&sum, &bits, 8);
        sum += items[i].load;
      }
      cells[last] = {key, count, sum};
      items[i].key = static_cast<Key>(last);
    }
    bucket.size = last + 1;
    finish(bucket, items, n, [=](size_t i) { return static_cast<u32>(items[i].key); });
  }

  Summary collect() {
    Summary result;
    size_t cells = 0;
    double within = 0;
    for (Bucket& bucket : buckets_) {
      bucket.base = std::exchange(cells, cells + bucket.size);
      within += bucket.within;
    }
    CellTable& table = result.table;
    table.counts = Buffer<double>(cells);
    for (const Column& column : columns_) {
      table.codes.emplace_back(cells);
      table.bounds.push_back(column.bound);
    }
    if constexpr (kValues) {
      result.means = Buffer<double>(cells);
      result.within = {within};
    }
    parallel_ranges(context_, buckets_.size(), 64, [&](size_t begin, size_t end, size_t) {
      for (size_t b = begin; b < end; ++b) unpack(b, result);
    });
    if (cell_of_) {
      parallel_ranges(context_, rows_, 4 * kChunk, [&](size_t begin, size_t end, size_t) {
        for (size_t i = begin; i < end; ++i) cell_of_[i] += static_cast<u32>(buckets_[bucket_of_[i]].base);
      });
    }
    return result;
  }

  void unpack(size_t b, Summary& result) const {
    const Bucket bucket = buckets_[b];
    const u64 top = u64{b} << low_bits_;
    int shift = 0;
    for (size_t f = columns_.size(); f-- > 0;) {
      const int bits = code_bits(columns_[f]);
      const u64 mask = (u64{1} << bits) - 1;
      u32* codes = result.table.codes[f].data() + bucket.base;
      for (size_t c = 0; c < bucket.size; ++c)
        codes[c] = static_cast<u32>((top | bucket.cells[c].key) >> (shift & 63) & mask);
      shift += bits;
    }
    for (size_t c = 0; c < bucket.size; ++c) {
      result.table.counts[bucket.base + c] = bucket.cells[c].count;
      if constexpr (kValues) result.means[bucket.base + c] = bucket.cells[c].mean;
    }
  }

  const Context& context_;
  const std::vector<Column>& columns_;
  const size_t rows_;
  const int low_bits_;
  std::vector<Bucket> buckets_;
  const size_t chunks_;
  Buffer<std::uint16_t> starts_;  // within the chunk: [chunk][bucket] while dealing, then transposed
  const size_t shelf_buckets_, shelves_;
  Buffer<const Item*> dealt_;  // [shelf][chunk]
  std::vector<Scratch> scratch_;
  Buffer<std::uint16_t> bucket_of_;
  u32* cell_of_ = nullptr;
};

}  // namespace vc::detail
