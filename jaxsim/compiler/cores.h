// How several cores take one replica. The leader runs the kernel, and deals out the parts of each long nest.
// It then takes whatever part no helper has begun, so it never waits for a helper that the system has not let run.

// The parts that were dealt to one thread. A thread gets the same ones each time, so their entries stay in its cache.
struct alignas(128) Hand {
  i32 waiting, unfinished, end;
  void (*take)(const void* nest, i32 part);
  const void* nest;
};

INLINE void pause() {
#ifdef __x86_64__
  __builtin_ia32_pause();
#elif defined(__aarch64__)
  asm volatile("isb");
#endif
}

// Take the parts that wait in a hand, and tell whether there were any. The leader deals again only once all are finished.
INLINE bool take_parts(Hand& hand) {
  i32 taken = 0;
  for (i32 left; __atomic_load_n(&hand.waiting, __ATOMIC_RELAXED) > 0; taken++) {
    if ((left = __atomic_fetch_sub(&hand.waiting, 1, __ATOMIC_ACQUIRE)) <= 0) break;
    hand.take(hand.nest, hand.end - left);
  }
  if (taken) __atomic_fetch_sub(&hand.unfinished, taken, __ATOMIC_RELEASE);
  return taken;
}

static __attribute__((noinline)) void deal(Hand* hands, i32 cores, i32 parts, void (*take)(const void*, i32), const void* nest) {
  for (i32 core = 0; core < cores; core++) {
    Hand& hand = hands[core];
    const i32 first = (core * parts + cores - 1) / cores, end = (core * parts + parts + cores - 1) / cores;
    hand.take = take, hand.nest = nest, hand.end = end, hand.unfinished = end - first;
    __atomic_store_n(&hand.waiting, end - first, __ATOMIC_RELEASE);
  }
  for (i32 core = 0; core < cores; core++) take_parts(hands[core]);
  for (i32 core = 0; core < cores; core++) while (__atomic_load_n(&hands[core].unfinished, __ATOMIC_ACQUIRE)) pause();
}

template <class Nest> INLINE void share(Hand* hands, i32 cores, i32 parts, const Nest nest) {
  deal(hands, cores, parts, [](const void* given, i32 part) {
    Setting setting;
    const Nest own = *(const Nest*)given;  // No store can reach a copy, so its pointers stay in registers.
    own(part);
  }, &nest);
}

// A helper returns once it has had nothing to do for some 100 microseconds, and can then let other threads run.
INLINE void help(Hand& hand) {
  for (i32 idle = 0; idle < 4096; idle = take_parts(hand) ? 0 : idle + 1) pause();
}
