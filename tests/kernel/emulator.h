// Lets g++ compile a kernel's CUDA text, and run it on a CPU. It shows what the text computes, and nothing of its speed.
//
// The threads of a block are coroutines. Each runs as far as it can before the next one starts, in rising or in falling
// order. So wherever a barrier is missing, one of the two orders reads an entry too early or too late.
#include <setjmp.h>
#include <ucontext.h>

#include <cmath>
#include <cstdint>
#include <cstring>
#include <functional>
#include <memory>
#include <vector>

#define __CUDACC__
#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static
#define __align__(bytes)
#define SHARED_MEMORY(name) char* const name = emulator::shared.data()

struct Coordinate { unsigned x; };
static Coordinate threadIdx, blockIdx, blockDim;

namespace emulator {

constexpr size_t STACK = 1 << 19;
struct Meeting { unsigned arrived, held; };
struct Thread {
  jmp_buf place;  // A context only starts a thread. Jumps need no call of the system, and are much faster.
  bool started, finished;
  const Meeting* awaited;
  unsigned number;
  uint64_t offered;
};

static std::vector<Thread> threads;
static std::vector<char> shared;
static Meeting of_block, of_warp[32];
static jmp_buf scheduler;
static std::function<void()> kernel;

static void meet(Meeting& meeting, unsigned members) {
  Thread& thread = threads[threadIdx.x];
  thread.awaited = &meeting, thread.number = meeting.held;
  if (++meeting.arrived == members) meeting = {0, meeting.held + 1};
  if (!_setjmp(thread.place)) _longjmp(scheduler, 1);
}

// Lets a thread run until it waits or ends.
static __attribute__((noinline)) void resume(Thread& thread, char* stack) {
  if (_setjmp(scheduler)) return;
  if (thread.started) _longjmp(thread.place, 1);
  ucontext_t context;
  getcontext(&context);
  context.uc_stack.ss_sp = stack, context.uc_stack.ss_size = STACK, thread.started = true;
  makecontext(&context, [] { kernel(), threads[threadIdx.x].finished = true, _longjmp(scheduler, 1); }, 0);
  setcontext(&context);
}

// Returns whether all threads came to their end. They do not if some wait at a barrier that others never reach.
static bool launch(unsigned blocks, unsigned size, size_t shared_bytes, bool falling, std::function<void()> body) {
  const std::unique_ptr<char[]> stacks(new char[STACK * size]);
  kernel = body, blockDim.x = size;
  for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++) {
    threads.assign(size, {});
    std::vector<char>(shared_bytes, 0x7b).swap(shared);
    for (unsigned running = size; running;) {
      bool moved = false;
      for (unsigned place = 0; place < size; place++) {
        Thread& thread = threads[threadIdx.x = falling ? size - 1 - place : place];
        if (thread.finished || thread.awaited && thread.awaited->held == thread.number) continue;
        resume(thread, &stacks[STACK * threadIdx.x]);
        moved = true, running -= thread.finished;
      }
      if (!moved) return false;
    }
  }
  return true;
}

}  // namespace emulator

static void __syncthreads() { emulator::meet(emulator::of_block, emulator::threads.size()); }
static void __syncwarp() { emulator::meet(emulator::of_warp[threadIdx.x / 32], 32); }

template <class T> T __shfl_sync(unsigned, T value, int lane) {
  std::memcpy(&emulator::threads[threadIdx.x].offered, &value, sizeof value);
  __syncwarp();
  std::memcpy(&value, &emulator::threads[(threadIdx.x & ~31u) + lane].offered, sizeof value);
  __syncwarp();
  return value;
}
template <class T> T __shfl_xor_sync(unsigned mask, T value, int bits) { return __shfl_sync(mask, value, threadIdx.x & 31 ^ bits); }
static unsigned __reduce_add_sync(unsigned mask, unsigned value) {
  for (int bits = 1; bits < 32; bits *= 2) value += __shfl_xor_sync(mask, value, bits);
  return value;
}

template <class T> void atomicAdd(T* total, T value) { *total = (unsigned)*total + value; }
static int __popc(unsigned x) { return __builtin_popcount(x); }
static int __popcll(unsigned long long x) { return __builtin_popcountll(x); }

// CUDA has these for float too, and its extremes tell the two zeros apart.
using std::ceil, std::floor, std::fma, std::isnan, std::rint, std::sqrt, std::trunc;
template <class T> T rsqrt(T x) { return 1 / sqrt(x); }
template <class T> T larger(T x, T y) { return x == y ? (std::signbit(x) ? y : x) : std::fmax(x, y); }
template <class T> T smaller(T x, T y) { return -larger(-x, -y); }
#define fmax larger
#define fmin smaller

static double erfinv(double x) {
  if (!(std::fabs(x) < 1)) return std::fabs(x) == 1 ? x * INFINITY : NAN;
  double low = 0, high = 6;
  for (int halving = 0; halving < 100; halving++) {
    const double middle = (low + high) / 2;
    ((std::fabs(x) < 0.5 ? erf(middle) < std::fabs(x) : erfc(middle) > 1 - std::fabs(x)) ? low : high) = middle;
  }
  return std::copysign(low, x);
}
static float erfinvf(float x) { return erfinv(x); }
