// What a CPU's kernel does with whole vectors: loads and stores, and totals over the lanes.

#define EACH_LANE_AT_ONCE _Pragma("unroll") EACH_LANE
#define FOR_ITEMS template <class T> INLINE
#define SELDOM template <class T> static __attribute__((noinline))

INLINE V<i32> lanes() {
  V<i32> numbers;
  EACH_LANE_AT_ONCE numbers[lane] = lane;
  return numbers;
}

// All lanes choose alike, as on a chessboard. The empty statements keep this a branch, into which the compiler then moves
// whatever only one side needs.
ANY X pick_lazily(u8 test, X yes, X no) {
  if (test) { asm volatile("" : : "i"(1)); return yes; }
  asm volatile("" : : "i"(0));
  return no;
}

// One entry, which may itself be a vector.
ANY X take(const X* table, i32 place) { return table[place]; }
ANY void put(X* table, i32 place, X value) { table[place] = value; }
FOR_ITEMS void put_where(V<u8> test, V<T>* table, i32 place, V<T> value) { table[place] = pick(test, value, table[place]); }

// Neighbouring entries, which need not be aligned.
FOR_ITEMS V<T> take_run(const T* first) {
  V<T> found;
  __builtin_memcpy(&found, first, sizeof found);
  return found;
}
FOR_ITEMS void put_run(T* first, V<T> value) { __builtin_memcpy(first, &value, sizeof value); }

// Each lane at a place of its own.
FOR_ITEMS V<T> take(const T* table, V<i32> place) {
  V<T> found;
  EACH_LANE_AT_ONCE found[lane] = table[place[lane]];
  return found;
}
FOR_ITEMS void put(T* table, V<i32> place, V<T> value) { EACH_LANE_AT_ONCE table[place[lane]] = value[lane]; }
FOR_ITEMS void put_where(V<u8> test, T* table, V<i32> place, V<T> value) {
  if (__builtin_reduce_and(test != 0)) return put(table, place, value);
  LOOP EACH_LANE if (test[lane]) table[place[lane]] = value[lane];
}
SELDOM V<T> take_slowly(const T* table, V<i32> place) { return take(table, place); }
SELDOM void put_slowly(T* table, V<i32> place, V<T> value) { put(table, place, value); }

// Likewise in a table of vectors, of which each lane has its own part.
FOR_ITEMS V<T> take(const V<T>* table, V<i32> place) { return take((const T*)table, place * W + lanes()); }
FOR_ITEMS void put(V<T>* table, V<i32> place, V<T> value) { put((T*)table, place * W + lanes(), value); }
FOR_ITEMS void put_where(V<u8> test, V<T>* table, V<i32> place, V<T> value) {
  put(table, place, pick(test, value, take(table, place)));
}

template <class T, class F> INLINE T join_across(V<T> x, F join) {
  _Pragma("unroll") for (int by = W / 2; by; by /= 2) x = join(x, (V<T>)__builtin_shufflevector(x, lanes() ^ by));
  return x[0];
}
FOR_ITEMS T sum_across(V<T> x) { return join_across(x, [](V<T> a, V<T> b) { return add(a, b); }); }

// As under XLA, a CPU takes subnormal numbers to be zero. They would cost it a hundred times as much.
// And it aligns its stack, or else each vector that leaves the registers would lie across two cache lines.
struct Setting {
#ifdef __x86_64__
  alignas(64) volatile char anchor = 0;
  u32 before = __builtin_ia32_stmxcsr();
  Setting() { asm volatile("" : : "r"(&anchor)); __builtin_ia32_ldmxcsr(before | 0x8040); }
  ~Setting() { __builtin_ia32_ldmxcsr(before); }
#endif
};
