// JAX's operations on a scalar, or on the W lanes of a CPU's vector. On a GPU, W is 1.
// No product is fused with a sum unless the text says `fused`. See `products.py`.

typedef signed char i8; typedef short i16; typedef int i32; typedef long long i64;
typedef unsigned char u8; typedef unsigned short u16; typedef unsigned u32; typedef unsigned long long u64;
typedef float f32; typedef double f64;  // A boolean is a u8 of 0 or 1, and a random key a u64.

#ifdef __CUDACC__
#define INLINE static __device__ __forceinline__
#define LOOP _Pragma("unroll 1")
#else
#define INLINE static inline __attribute__((always_inline))
#define LOOP _Pragma("clang loop unroll(disable) vectorize(disable)")
#pragma clang fp contract(off)
#endif
#define ANY template <class X> INLINE
#define EACH_LANE for (int lane = 0; lane < W; lane++)

template <bool, class A, class B> struct Either { typedef A type; };
template <class A, class B> struct Either<false, A, B> { typedef B type; };
template <class X> struct Kind { typedef X item; template <class T> using with = T; };

template <class T, class X> INLINE T converted(X x) { return (T)x; }
ANY u8 truth(X test) { return test; }
// From Hopper on, NVIDIA's assembler joins two extremes of integers into one of three, VIMNMX3, and may then drop a
// negation: max(-a, -b, -c) becomes max(-a, b, -c). A choice that it cannot recognise as an extreme prevents that.
ANY X pick(u8 test, X yes, X no) {
#if defined(__CUDACC_RTC__) && __CUDA_ARCH__ >= 900
  if constexpr (X(0.5) == 0 && (sizeof(X) == 4 || (sizeof(X) < 4 && X(-1) < 0))) {
    i32 picked;
    asm("{ .reg .pred p; setp.ne.s32 p, %1, 0; selp.b32 %0, %2, %3, p; }"
        : "=r"(picked) : "r"((i32)test), "r"((i32)yes), "r"((i32)no));
    return picked;
  }
#endif
  return test ? yes : no;
}
INLINE bool any(u8 test) { return test; }
template <class X, class F> INLINE X by_lane(F function, X x, X y) { return function(x, y); }

#if W == 1
template <class T> using V = T;
#else
template <class T> using V = T __attribute__((ext_vector_type(W)));
template <class T> struct Kind<V<T>> { typedef T item; template <class U> using with = V<U>; };

template <class T, class U> INLINE V<T> converted(V<U> x) { return __builtin_convertvector(x, V<T>); }
template <class T> INLINE V<u8> truth(V<T> test) { return converted<u8>(test) & (u8)1; }
template <class T> INLINE V<T> pick(V<u8> test, V<T> yes, V<T> no) {
  return __builtin_convertvector(test, decltype(yes == no)) != 0 ? yes : no;
}
INLINE bool any(V<u8> test) { return __builtin_reduce_or(test != 0); }
template <class T, class F> INLINE V<T> by_lane(F function, V<T> x, V<T> y) {
  LOOP EACH_LANE x[lane] = function(x[lane], y[lane]);
  return x;
}
#endif

template <class X> using Item = typename Kind<X>::item;
template <class T, class X> using Like = typename Kind<X>::template with<T>;
template <class X> constexpr int BITS = 8 * sizeof(Item<X>);
template <class X> constexpr bool REAL = Item<X>(0.5) != 0;
template <class X> constexpr bool SIGNED = Item<X>(-1) < Item<X>(0);
template <class X> constexpr int DIGITS = BITS<X> == 64 ? 52 : 23;
template <class X> using Word = typename Either<BITS<X> == 64, u64, u32>::type;
template <class X> using SignedWord = typename Either<BITS<X> == 64, i64, i32>::type;

template <class X, class T> INLINE X all(T value) { return (X)(Item<X>)value; }
template <class T, class X> INLINE Like<T, X> bits(X x) {
  union { X from; Like<T, X> to; } both = {x};
  return both.to;
}
// An integer's bits in a word, on which C++ lets arithmetic overflow.
ANY auto word(X x) { return converted<Word<X>>(x) & (Word<X>)(~0ull >> (64 - BITS<X>)); }

#define ARITHMETIC(name, sign) ANY X name(X x, X y) { \
  if constexpr (REAL<X>) return x sign y; else return converted<Item<X>>(word(x) sign word(y)); }
ARITHMETIC(add, +) ARITHMETIC(sub, -) ARITHMETIC(mul, *)
ANY X neg(X x) { if constexpr (REAL<X>) return -x; else return sub(all<X>(0), x); }
ANY X sign(X x) { return pick(truth(x > all<X>(0)), all<X>(1), pick(truth(x < all<X>(0)), all<X>(-1), x)); }
ANY X magnitude(X x) {
  if constexpr (REAL<X>) return bits<Item<X>>(bits<Word<X>>(x) & (~Word<X>(0) >> 1));
  else return pick(truth(x < all<X>(0)), neg(x), x);
}
ANY X with_sign(X size, X x) { return bits<Item<X>>(bits<Word<X>>(size) ^ (bits<Word<X>>(x) & ~(~Word<X>(0) >> 1))); }
ANY X infinity() { return all<X>(bits<f32>(0x7f800000u)); }
ANY X not_a_number() { return all<X>(bits<f32>(0x7fc00000u)); }
ANY auto is_finite(X x) { return truth(magnitude(x) < infinity<X>()); }

#ifdef __CUDACC__
#define NATIVE(name, gpu, cpu) ANY X name(X x) { return ::gpu(x); }
ANY X fused(X x, X y, X z) { return ::fma(x, y, z); }
INLINE int ones(u32 x) { return __popc(x); }
INLINE int ones(u64 x) { return __popcll(x); }
#define EXTREME(name, sign, real, ieee) ANY X name(X x, X y) { \
  if constexpr (REAL<X>) return x != x || y != y ? x + y : ::real(x, y); else return pick(x sign y, x, y); }
#else
#define NATIVE(name, gpu, cpu) ANY X name(X x) { return __builtin_elementwise_##cpu(x); }
ANY X fused(X x, X y, X z) { return __builtin_elementwise_fma(x, y, z); }
ANY X ones(X x) { return __builtin_elementwise_popcount(x); }
#define EXTREME(name, sign, real, ieee) ANY X name(X x, X y) { \
  if constexpr (REAL<X>) return __builtin_elementwise_##ieee(x, y); else return pick(truth(x sign y), x, y); }
#endif
// A NaN wins, and -0 lies below +0.
EXTREME(maximum, >, fmax, maximum) EXTREME(minimum, <, fmin, minimum)
NATIVE(root, sqrt, sqrt) NATIVE(down, floor, floor) NATIVE(up, ceil, ceil)
NATIVE(inwards, trunc, trunc) NATIVE(nearest_even, rint, roundeven)
#define FROM_LIBRARY(name, ...) [](Item<X> x, Item<X> y) -> Item<X> { \
  if constexpr (BITS<X> == 64) return ::name(__VA_ARGS__); else return ::name##f(__VA_ARGS__); }

ANY X nearest_outwards(X x) {
  X whole = inwards(x);
  return pick(truth(magnitude(x - whole) >= all<X>(0.5)), whole + sign(x), whole);
}

// A float saturates as an integer, and NaN gives 0.
template <class T, class X> INLINE Like<T, X> as(X x) {
  if constexpr (REAL<X> && !REAL<T>) {
    typedef Like<T, X> Y;
    const u64 most = ~0ull >> (64 - BITS<T> + SIGNED<T>);
    const X end = all<X>(2.0 * (most / 2 + 1)), start = SIGNED<T> ? -end : all<X>(0);
    Y inside = converted<T>(pick(truth((x > start) & (x < end)), x, all<X>(0)));
    return pick(truth(x >= end), all<Y>(most), pick(truth(x <= start), all<Y>(SIGNED<T> ? ~most : 0), inside));
  } else return converted<T>(x);
}

// No processor divides a vector of integers. Up to 32 bits, float64 does it exactly.
ANY X whole_quotient(X x, X y) {
  if constexpr (sizeof(X) == sizeof(Item<X>)) return x / y;
  else if constexpr (BITS<X> == 64) return by_lane([](Item<X> x, Item<X> y) { return x / y; }, x, y);
  else return converted<Item<X>>(converted<f64>(x) / converted<f64>(y));
}
// Whole division by 0 gives -1 and leaves all. Division by -1 may overflow.
ANY X quotient(X x, X y) {
  if constexpr (REAL<X>) return x / y;
  else {
    auto zero = truth(y == all<X>(0)), back = truth(y == all<X>(SIGNED<X> ? -1 : 0));
    return pick(zero, all<X>(-1), pick(back, neg(x), whole_quotient(x, pick(back | zero, all<X>(1), y))));
  }
}
ANY X rest(X x, X y) {
  if constexpr (REAL<X>) {
    X size = magnitude(x), unit = magnitude(y), turns = inwards(size / unit), left = fused(-turns, unit, size);
    left = with_sign(pick(truth(left < all<X>(0)), left + unit, left), x);
    auto hard = truth((turns > all<X>(1ull << DIGITS<X>)) | (unit == infinity<X>()));
    return any(hard) ? pick(hard, by_lane(FROM_LIBRARY(fmod, x, y), x, y), left) : left;
  } else return sub(x, mul(quotient(x, y), y));
}

// A shift by the width or more leaves no bit but the sign.
ANY auto too_far(X by) { return truth(word(by) >= (Word<X>)BITS<X>); }
ANY auto distance(X by) { return word(by) & (Word<X>)(BITS<X> - 1); }
ANY X shift_left(X x, X by) { return pick(too_far(by), all<X>(0), converted<Item<X>>(word(x) << distance(by))); }
ANY X shift_right_logical(X x, X by) { return pick(too_far(by), all<X>(0), converted<Item<X>>(word(x) >> distance(by))); }
ANY X shift_right_arithmetic(X x, X by) {
  const int spare = 8 * sizeof(Word<X>) - BITS<X>;
  auto extended = converted<SignedWord<X>>(word(x) << spare) >> spare;
  return converted<Item<X>>(extended >> converted<SignedWord<X>>(pick(too_far(by), all<X>(BITS<X> - 1), by)));
}
ANY X population_count(X x) { return converted<Item<X>>(ones(word(x))); }
ANY X leading_zeros(X x) {
  auto smeared = word(x);
  for (int by = 1; by < BITS<X>; by *= 2) smeared |= smeared >> by;
  return sub(all<X>(BITS<X>), converted<Item<X>>(ones(smeared)));
}
ANY X next_after(X x, X y) {
  auto own = bits<Word<X>>(x), one = all<decltype(own)>(1);
  X moved = bits<Item<X>>(pick(truth((y > x) == (x > all<X>(0))), own + one, own - one));
  moved = pick(truth(x == all<X>(0)), with_sign(bits<Item<X>>(one), y), moved);
  return pick(truth((x != x) | (y != y)), x + y, pick(truth(x == y), y, moved));
}

ANY auto key_of(X first, X second) { return converted<u64>(first) | converted<u64>(second) << 32; }
template <class X, class Y> INLINE auto word_of(X key, Y which) { return converted<u32>(key >> converted<u64>(which * 32)); }
ANY auto threefry(X first, X second, X left, X right) {
  const X schedule[] = {first, second, first ^ second ^ 0x1BD11BDAu};
  const u32 turns[] = {17, 29, 16, 24, 13, 15, 26, 6};
  left += first, right += second;
  _Pragma("unroll") for (u32 block = 1; block < 6; block++) {
    _Pragma("unroll") for (int round = 0; round < 4; round++) {
      const u32 turn = turns[block % 2 * 4 + round];
      left += right;
      right = (right << turn | right >> (32 - turn)) ^ left;
    }
    left += schedule[block % 3], right += schedule[(block + 1) % 3] + block;
  }
  return key_of(left, right);
}

// An index is never negative where it is divided.
template <u32 n, class X> INLINE X index_quotient(X x) { return converted<i32>(converted<u32>(x) / n); }
template <u32 n, class X> INLINE X index_remainder(X x) { return converted<i32>(converted<u32>(x) % n); }
template <i32 last, class X> INLINE auto index_clamped(X x) {
  if constexpr (W == 1) return (i32)(x < 0 ? 0 : x > (X)last ? (X)last : x);  // The compiler should see this range.
  else return converted<i32>(minimum(maximum(x, all<X>(0)), all<X>(last)));
}
