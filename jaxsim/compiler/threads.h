// What the threads of a GPU's team do together, and CUDA's own elementary functions.

#ifndef SHARED_MEMORY
#define SHARED_MEMORY(name) extern __shared__ __align__(16) char name[]
#endif

constexpr u32 WHOLE_WARP = 0xffffffffu;

INLINE void wait_for_team() {
  if constexpr (TEAM == 32) __syncwarp(); else __syncthreads();
}

// A shuffle moves whole words.
template <class X> using Moved = typename Either<(sizeof(X) < 4), i32, X>::type;

ANY X shuffle(X x, i32 column) { return (X)__shfl_sync(WHOLE_WARP, (Moved<X>)x, column & 31); }

// Each join is commutative, so all columns end with the same bits, and can take the same branches.
template <class X, class F> INLINE X join_across(X x, F join) {
  _Pragma("unroll") for (int by = (COLUMNS < 32 ? COLUMNS : 32) / 2; by; by /= 2)
    x = join(x, (X)__shfl_xor_sync(WHOLE_WARP, (Moved<X>)x, by));
  return x;
}
ANY X sum_across(X x) {
#if __CUDA_ARCH__ >= 800 && COLUMNS >= 32
  if constexpr (!REAL<X> && sizeof(X) == 4) return (X)__reduce_add_sync(WHOLE_WARP, (u32)x);
#endif
  return join_across(x, [](X a, X b) { return add(a, b); });
}

#define FROM_CUDA(name, theirs) INLINE f32 name(f32 x) { return ::theirs##f(x); } INLINE f64 name(f64 x) { return ::theirs(x); }
#define SAME(name) FROM_CUDA(name, name)
SAME(exp) SAME(expm1) SAME(tanh) SAME(sinh) SAME(cosh) SAME(log) SAME(log1p) SAME(asinh) SAME(acosh) SAME(atanh)
SAME(cbrt) SAME(sin) SAME(cos) SAME(tan) SAME(atan) SAME(asin) SAME(acos) SAME(erf) SAME(erfc) SAME(lgamma)
FROM_CUDA(erf_inv, erfinv)
ANY X pow(X x, X y) { return FROM_LIBRARY(pow, x, y)(x, y); }
ANY X atan2(X x, X y) { return FROM_LIBRARY(atan2, x, y)(x, y); }
ANY X logistic(X x) { return X(1) / (X(1) + exp(-x)); }
