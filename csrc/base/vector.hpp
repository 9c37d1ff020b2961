// A short vector whose calling convention is the same under every instruction set.
//
// The compilers' own 32-byte vectors travel in one register between AVX functions, and in memory or
// two registers between others. A kernel holds functions of both kinds wherever the compiler
// declines to inline, and half of the lanes would be lost between them. Vector has a user-provided
// copy constructor, so the C++ ABI passes and returns it by address; once inlined, it is a register
// again. The build makes -Wpsabi an error, which rejects a bare wide vector passed by value.
#pragma once

#include <cstdint>
#include <type_traits>

// Sanitizers instrument every inlined temporary, which makes flattened kernels very slow to
// compile. Out of line, they make the same accesses at the same widths.
#if defined(FK_SANITIZE)
#define FK_FORCED(inlining)
#else
#define FK_FORCED(inlining) __attribute__((inlining))
#endif
#define FK_INLINE FK_FORCED(always_inline) inline
// Follows the parameters of a lambda.
#define FK_INLINE_LAMBDA FK_FORCED(always_inline)

namespace fk {

template <class T, int N>
struct alignas(N * sizeof(T)) Vector {
  // GCC drops the attribute from a dependent `using`.
  typedef T Native __attribute__((vector_size(N * sizeof(T))));
  // Comparisons set every bit of the lanes where they hold.
  using Mask = Vector<std::int64_t, N>;

  Native lanes;

  Vector() = default;
  FK_INLINE Vector(const Vector& other) : lanes(other.lanes) {}  // not "= default": see above
  FK_INLINE explicit Vector(T x) : lanes(x - Native{}) {}
  FK_INLINE Vector& operator=(const Vector& other) { return lanes = other.lanes, *this; }

  // The vector with the same bits as a native one, of any lane type.
  template <class Other>
  FK_INLINE static Vector from_bits(const Other& native) {
    Vector x;
    x.lanes = Native(native);
    return x;
  }

  FK_INLINE T operator[](int i) const { return lanes[i]; }
  FK_INLINE void set(int i, T x) { lanes[i] = x; }

  FK_INLINE Vector operator-() const { return from_bits(-lanes); }
  FK_INLINE Vector operator<<(int n) const { return from_bits(lanes << n); }
  FK_INLINE Vector operator>>(int n) const { return from_bits(lanes >> n); }
  FK_INLINE void operator+=(const Vector& b) { lanes += b.lanes; }
  FK_INLINE void operator*=(const Vector& b) { lanes *= b.lanes; }
  FK_INLINE void operator&=(const Vector& b) { lanes &= b.lanes; }
  FK_INLINE void operator^=(const Vector& b) { lanes ^= b.lanes; }

  // Scalars have overloads of their own: GCC would build a temporary Vector lane by lane.
#define FK_BINARY(Result, op)                                                            \
  FK_FORCED(always_inline) friend Result operator op(const Vector& a, const Vector& b) { \
    return Result::from_bits(a.lanes op b.lanes);                                        \
  }                                                                                      \
  FK_FORCED(always_inline) friend Result operator op(const Vector& a, T b) {             \
    return Result::from_bits(a.lanes op b);                                              \
  }                                                                                      \
  FK_FORCED(always_inline) friend Result operator op(T a, const Vector& b) {             \
    return Result::from_bits(a op b.lanes);                                              \
  }
  // clang-format off
  FK_BINARY(Vector, +) FK_BINARY(Vector, -) FK_BINARY(Vector, *) FK_BINARY(Vector, /)
  FK_BINARY(Vector, &) FK_BINARY(Vector, |) FK_BINARY(Vector, ^)
  FK_BINARY(Mask, <) FK_BINARY(Mask, <=) FK_BINARY(Mask, ==)
  FK_BINARY(Mask, >) FK_BINARY(Mask, >=) FK_BINARY(Mask, !=)
  // clang-format on
#undef FK_BINARY
};

static_assert(!std::is_trivially_copy_constructible_v<Vector<double, 4>>,
              "a trivial copy would let Vector travel in registers that differ between targets");

// The same bits, read as lanes of another type.
template <class To, class T, int N>
FK_INLINE To reinterpret(const Vector<T, N>& x) {
  return To::from_bits(x.lanes);
}

// In each lane, mask ? a : b.
template <class T, int N>
FK_INLINE Vector<T, N> select(const Vector<std::int64_t, N>& mask, const Vector<T, N>& a,
                              const Vector<T, N>& b) {
  return Vector<T, N>::from_bits(mask.lanes ? a.lanes : b.lanes);
}

}  // namespace fk
