// Several vectors side by side, so that one sweep over the equations serves them all. Each is a lane.
#pragma once

#include <array>

#include "core/support/vector.hpp"

namespace vc::detail {

// What an entry of the vectors holds. Single precision serves the solves that need few digits.
enum class Packing { one_double, four_doubles, eight_floats };

constexpr size_t kMostLanes = 8;
using PerLane = std::array<double, kMostLanes>;

constexpr size_t lanes_of(Packing packing) {
  return packing == Packing::one_double ? 1 : packing == Packing::four_doubles ? 4 : 8;
}
constexpr size_t bytes_of(Packing packing) { return packing == Packing::one_double ? 8 : 32; }

template <Packing>
struct Storage;
template <>
struct Storage<Packing::one_double> {
  using Real = double;
  using Vector = double;
};
template <>
struct Storage<Packing::four_doubles> {
  using Real = double;
  typedef double Vector __attribute__((vector_size(32), aligned(8)));
};
template <>
struct Storage<Packing::eight_floats> {
  using Real = float;
  typedef float Vector __attribute__((vector_size(32), aligned(8)));
};

// One entry of every lane. A hot loop copies its `values`, since GCC may copy the whole struct in two halves.
template <Packing kPacking>
struct Pack {
  using Real = typename Storage<kPacking>::Real;
  static constexpr size_t lanes = lanes_of(kPacking);
  typename Storage<kPacking>::Vector values;

  VC_INLINE Real lane([[maybe_unused]] size_t l) const {
    if constexpr (lanes == 1) {
      return values;
    } else {
      return values[l];
    }
  }
  VC_INLINE void set_lane([[maybe_unused]] size_t l, double value) {
    if constexpr (lanes == 1) {
      values = value;
    } else {
      values[l] = Real(value);
    }
  }
  VC_INLINE void set(const PerLane& each) {
    for (size_t l = 0; l < lanes; ++l) set_lane(l, each[l]);
  }
  VC_INLINE void add_to(PerLane& sums) const {
    for (size_t l = 0; l < lanes; ++l) sums[l] += lane(l);
  }

  VC_INLINE void set(double factor, const Pack& other) { values = Real(factor) * other.values; }
  VC_INLINE void add(const Pack& other) { values += other.values; }
  VC_INLINE void add(double factor, const Pack& other) { values += Real(factor) * other.values; }
  VC_INLINE void add(const Pack& factor, const Pack& other) { values += factor.values * other.values; }
  // The sum over the lanes of this x other.
  VC_INLINE double dot(const Pack& other) const {
    const Pack products{values * other.values};
    Real sum = 0;
    for (size_t l = 0; l < lanes; ++l) sum += products.lane(l);
    return sum;
  }
};

// Entries of vectors that something else owns.
struct View {
  Packing packing = Packing::one_double;
  char* data = nullptr;

  View operator+(size_t entries) const { return {packing, data + entries * bytes_of(packing)}; }
  size_t lanes() const { return lanes_of(packing); }
  template <class P>
  P* as(P*) const {
    return reinterpret_cast<P*>(data);
  }
};

class Vectors {
 public:
  Vectors() = default;
  Vectors(Packing packing, size_t size) { resize(packing, size); }

  // Leaves the entries undefined. Memory that it already has is used again, since fresh pages are slow.
  void resize(Packing packing, size_t size);
  void clear();
  void assign(const Vectors& other);
  size_t size() const { return size_; }
  Packing packing() const { return view_.packing; }
  size_t lanes() const { return view_.lanes(); }
  operator View() const { return view_; }
  View operator+(size_t entries) const { return view_ + entries; }
  template <class P>
  P* as(P* tag) const {
    return view_.as(tag);
  }

 private:
  Buffer<char> memory_;
  View view_;
  size_t size_ = 0;
};

// Between one lane and `count` plain doubles.
void read_lane(View vectors, size_t lane, size_t count, double* out);
void write_lane(const double* values, size_t count, View vectors, size_t lane);
// to += factor x from, with a factor for each lane.
void add_scaled(Isa isa, const PerLane& factor, View from, size_t count, View to);
// Each lane's inner product, summed in double precision.
PerLane inner_products(Isa isa, View left, View right, size_t count);

inline PerLane each_lane(double value) {
  PerLane result;
  result.fill(value);
  return result;
}

inline PerLane& operator+=(PerLane& sums, const PerLane& more) {
  for (size_t l = 0; l < kMostLanes; ++l) sums[l] += more[l];
  return sums;
}

// Calls body(tag), where the tag is a null pointer to the packing's Pack. `Of` names that type. Mark a body
// VC_INLINE_LAMBDA, so that it is compiled for AVX2 where the processor has it.
template <class Body>
void with_pack([[maybe_unused]] Isa isa, Packing packing, Body&& body) {
  if (packing == Packing::one_double) {
    return with_avx2(isa,
                     [&](auto) VC_INLINE_LAMBDA { body(static_cast<Pack<Packing::one_double>*>(nullptr)); });
  }
  if (packing == Packing::four_doubles) {
    return with_avx2(
        isa, [&](auto) VC_INLINE_LAMBDA { body(static_cast<Pack<Packing::four_doubles>*>(nullptr)); });
  }
  with_avx2(isa, [&](auto) VC_INLINE_LAMBDA { body(static_cast<Pack<Packing::eight_floats>*>(nullptr)); });
}
template <class Tag>
using Of = std::remove_pointer_t<Tag>;

// A sum in single precision is handed to a double after this many terms, before it loses digits.
constexpr size_t kShortSum = 2048;

}  // namespace vc::detail
