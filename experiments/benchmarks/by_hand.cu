// Kernels written by hand for some of the survey's works. They show what a GPU can do for each model.
//
// Each draws its own starts, takes `steps` steps, and writes one mean for each replica, by which it can be checked.
// Unlike jaxsim, none tests for divergence or convergence, sums in two words, or audits a spectrum.
// Whoever includes this file defines `Real`.

#define UNROLL _Pragma("unroll")
#define INLINE __device__ __forceinline__

constexpr unsigned WARP = 0xffffffffu;

// The finaliser of Appleby's MurmurHash3 serves as a cheap generator.
INLINE unsigned hashed(unsigned stream, unsigned count) {
  unsigned bits = stream * 0x9e3779b1u + count * 0x632be5abu + 1;
  bits = (bits ^ bits >> 16) * 0x85ebca6bu;
  bits = (bits ^ bits >> 13) * 0xc2b2ae35u;
  return bits ^ bits >> 16;
}

struct Draws {
  unsigned stream, count = 0;
  INLINE Draws(unsigned number) : stream(hashed(number, 0)) {}
  INLINE Real uniform() { return Real(hashed(stream, count++) >> 8) / (1 << 24); }
  INLINE Real symmetric() { return 2 * uniform() - 1; }
  INLINE Real sign() { return uniform() < Real(0.5) ? -1 : 1; }
};

INLINE int thread_number() { return blockIdx.x * blockDim.x + threadIdx.x; }

INLINE Real over_warp(Real part) {
  UNROLL for (int distance = 16; distance; distance /= 2) part += __shfl_xor_sync(WARP, part, distance);
  return part;
}

// Sums N products in several chains, so that no addition waits for the one before it.
template <int N, int CHAINS = 4, class Left, class Right> INLINE Real dot(const Left& left, const Right& right) {
  Real chains[CHAINS];
  UNROLL for (int i = 0; i < N; i++) chains[i % CHAINS] = i < CHAINS ? left[i] * right[i] : chains[i % CHAINS] + left[i] * right[i];
  UNROLL for (int i = 1; i < CHAINS; i++) chains[0] += chains[i];
  return chains[0];
}

// The last M outputs in a ring, as they lie after so many steps. A loop that is unrolled M times knows each place.
template <int M> struct Window {
  Real (&ring)[M];
  int steps;
  INLINE Real& operator[](int lag) const { return ring[(lag + M - steps) % M]; }
  INLINE void push(Real newest) const { (*this)[M - 1] = newest; }
};

// The Confused Sequence Generator at γ = 12, or one thread's share of its M lags.
template <int LAGS, int M = LAGS> struct Generator {
  Real ring[LAGS], w[LAGS];
  INLINE Generator(Draws draws) {
    UNROLL for (int i = 0; i < LAGS; i++) ring[i] = draws.sign(), w[i] = draws.symmetric() / sqrt(Real(M));
  }
  INLINE void learn(Real output, Window<LAGS> x) {
    UNROLL for (int i = 0; i < LAGS; i++) w[i] += output * (Real(1) / M) * x[i];
  }
};

// A thread takes a replica. The mean is that of the squared output; the norm is summed too, as jaxsim does by default.
template <int M> INLINE void csg_by_threads(Real* means, int steps) {
  Generator<M> csg(thread_number());
  Real squares = 0, norms = 0;
  for (int round = 0; round < steps / M; round++) {
    UNROLL for (int step = 0; step < M; step++) {
      const Window<M> x = {csg.ring, step};
      const Real output = -erf(12 * dot<M>(csg.w, x));
      csg.learn(output, x);
      x.push(output);
      squares += output * output, norms += dot<M, 2>(csg.w, csg.w);
    }
  }
  means[thread_number()] = norms < 0 ? norms : squares / steps;
}

// A warp takes a replica of 32 LAGS inputs. Each thread hands its oldest input on to the next.
template <int LAGS> INLINE void csg_by_warps(Real* means, int steps) {
  const int lane = threadIdx.x % 32;
  Generator<LAGS, 32 * LAGS> csg(thread_number());
  Real squares = 0, norms = 0;
  for (int round = 0; round < steps / LAGS; round++) {
    UNROLL for (int step = 0; step < LAGS; step++) {
      const Window<LAGS> x = {csg.ring, step};
      const Real output = -erf(12 * over_warp(dot<LAGS, 1>(csg.w, x)));
      csg.learn(output, x);
      const Real handed = __shfl_sync(WARP, x[LAGS - 1], (lane + 31) % 32);
      x.push(lane ? handed : output);
      squares += output * output;
      UNROLL for (int i = 0; i < LAGS; i++) norms += csg.w[i] * csg.w[i];
    }
  }
  norms = over_warp(norms);
  if (!lane) means[thread_number() / 32] = norms < 0 ? norms : squares / steps;
}

// Gram-Schmidt over the vectors of a block's threads. It returns the logarithm of this one's stretch.
// It takes as many passes as jaxsim does: two if the vectors span the whole space, and else one.
template <int D, int VECTORS> INLINE Real orthonormalise(Real (&vector)[D]) {
  __shared__ __align__(16) Real pivots[2][D + 4 - D % 4];
  const int own = threadIdx.x;
  Real growth = 0;
  _Pragma("unroll 1") for (int pass = 0; pass < (VECTORS == D ? 2 : 1); pass++) {
    _Pragma("unroll 1") for (int number = 0; number < VECTORS - 1; number++) {
      Real* const pivot = pivots[number % 2];
      if (own == number) {
        UNROLL for (int i = 0; i < D; i++) pivot[i] = vector[i];
        pivot[D] = 1 / dot<D>(vector, vector);
      }
      __syncthreads();
      const Real share = own > number ? dot<D>(vector, pivot) * pivot[D] : 0;
      if (D > 64) asm volatile("" ::: "memory");  // A long pivot is read again, since the registers are full.
      UNROLL for (int i = 0; i < D; i++) vector[i] -= share * pivot[i];
    }
    __syncthreads();
    const Real square = dot<D>(vector, vector), scale = rsqrt(square);
    UNROLL for (int i = 0; i < D; i++) vector[i] *= scale;
    growth += log(square) / 2;
  }
  return growth;
}

// A thread takes a tangent vector, with its own copy of the orbit. The mean is the largest exponent.
template <int M, int VECTORS> INLINE void csg_spectrum(Real* means, int steps) {
  Generator<M> csg(blockIdx.x), tangent(~thread_number());
  Real growth = 0;
  for (int round = 0; round < steps / M; round++) {
    UNROLL for (int step = 0; step < M; step++) {
      const Window<M> x = {csg.ring, step}, dx = {tangent.ring, step};
      const Real field = 12 * dot<M, 1>(csg.w, x), output = -erf(field);
      const Real slope = Real(-12 * 1.1283791670955126) * exp(-field * field);
      const Real change = slope * (dot<M, 1>(csg.w, dx) + dot<M, 1>(tangent.w, x));
      tangent.learn(output, dx), tangent.learn(change, x), csg.learn(output, x);
      x.push(output), dx.push(change);
    }
    Real vector[2 * M];
    UNROLL for (int i = 0; i < M; i++) vector[i] = tangent.ring[i], vector[M + i] = tangent.w[i];
    growth += orthonormalise<2 * M, VECTORS>(vector);
    UNROLL for (int i = 0; i < M; i++) tangent.ring[i] = vector[i], tangent.w[i] = vector[M + i];
  }
  if (!threadIdx.x) means[blockIdx.x] = growth / steps;
}

constexpr Real DT = 0.01;

// One step of the classical Runge-Kutta method. `field(stage, point, slopes)` writes the slopes.
template <int D, class Field> INLINE void runge_kutta(Real (&state)[D], Field field) {
  Real point[D], slopes[D], end[D];
  UNROLL for (int i = 0; i < D; i++) point[i] = end[i] = state[i];
  UNROLL for (int stage = 0; stage < 4; stage++) {
    field(stage, point, slopes);
    UNROLL for (int i = 0; i < D; i++) {
      end[i] += (stage % 3 ? DT / 3 : DT / 6) * slopes[i];
      point[i] = state[i] + (stage < 2 ? DT / 2 : DT) * slopes[i];
    }
  }
  UNROLL for (int i = 0; i < D; i++) state[i] = end[i];
}

// Thread i takes site i of the orbit, and all of tangent vector i. The mean is the largest exponent.
template <int N, int INTERVAL> INLINE void lorenz96_spectrum(Real* means, int steps) {
  __shared__ __align__(16) Real stages[4][N];
  const int site = threadIdx.x;
  Real x[1] = {4 * Draws(thread_number()).uniform()}, vector[N], growth = 0;
  UNROLL for (int i = 0; i < N; i++) vector[i] = i == site;
  for (int step = 1; step <= steps; step++) {
    runge_kutta(x, [&](int stage, const Real* point, Real* slope) {
      const Real* ring = stages[stage];
      stages[stage][site] = *point;
      __syncthreads();
      *slope = (ring[(site + 1) % N] - ring[(site + N - 2) % N]) * ring[(site + N - 1) % N] - *point + 8;
    });
    runge_kutta(vector, [&](int stage, const Real* u, Real* slopes) {
      const Real* ring = stages[stage];
      UNROLL for (int i = 0; i < N; i++) {
        const int next = (i + 1) % N, last = (i + N - 1) % N, before = (i + N - 2) % N;
        slopes[i] = (ring[next] - ring[before]) * u[last] + ((u[next] - u[before]) * ring[last] - u[i]);
      }
    });
    __syncthreads();
    if (step % INTERVAL == 0) growth += orthonormalise<N, N>(vector);
  }
  if (!site) means[blockIdx.x] = growth / (steps * DT);
}

// A thread takes Lorenz's flow, followed by its tangent vectors. The mean is that of z, or the largest exponent.
template <int VECTORS, int INTERVAL> INLINE void lorenz(Real* means, int steps) {
  Draws draws(thread_number());
  Real state[3 + 3 * VECTORS] = {10 * draws.symmetric(), 10 * draws.symmetric(), 25}, sums[6] = {};
  UNROLL for (int v = 0; v < VECTORS; v++) state[3 + 4 * v] = 1;
  for (int round = 0; round < steps / INTERVAL; round++) {
    for (int step = 0; step < INTERVAL; step++) {
      runge_kutta(state, [](int, const Real* at, Real* slopes) {
        const Real x = at[0], y = at[1], z = at[2], beta = Real(8) / 3;
        slopes[0] = 10 * (y - x), slopes[1] = x * (28 - z) - y, slopes[2] = x * y - beta * z;
        UNROLL for (int i = 3; i < 3 + 3 * VECTORS; i += 3) {
          slopes[i] = 10 * (at[i + 1] - at[i]);
          slopes[i + 1] = at[i] * (28 - z) - at[i + 1] - x * at[i + 2];
          slopes[i + 2] = at[i] * y + x * at[i + 1] - beta * at[i + 2];
        }
      });
      if (!VECTORS) UNROLL for (int i = 0; i < 3; i++) sums[i] += state[2 - i], sums[3 + i] += state[i] * state[i];
    }
    UNROLL for (int v = 1; v <= VECTORS; v++) {
      Real* const vector = state + 3 * v;
      UNROLL for (int earlier = 3; earlier < 3 * v; earlier += 3) {
        const Real share = dot<3, 1>(vector, state + earlier);
        UNROLL for (int i = 0; i < 3; i++) vector[i] -= share * state[earlier + i];
      }
      const Real square = dot<3, 1>(vector, vector), scale = rsqrt(square);
      UNROLL for (int i = 0; i < 3; i++) vector[i] *= scale;
      sums[v - 1] += log(square) * (1 / (2 * DT));
    }
  }
  const Real others = sums[1] + sums[2] + sums[3] + sums[4] + sums[5];  // Unless they are used, they are not computed.
  means[thread_number()] = isnan(others) ? others : sums[0] / steps;
}

// A warp takes a standard Minority Game with random patterns. The mean is the volatility of the second half.
// For each pattern a thread has one word, with the two strategies' choices of its players in the two halves.
template <int N, int P> INLINE void minority_game(Real* means, int steps) {
  constexpr int PLAYERS = (N + 31) / 32;
  __shared__ unsigned strategies[P][32];
  const unsigned lane = threadIdx.x, game = hashed(blockIdx.x, 0);
  const unsigned present = (1u << (N - lane + 31) / 32) - 1;
  for (int pattern = 0; pattern < P; pattern++) strategies[pattern][lane] = hashed(~game, 32 * pattern + lane);
  int leads[PLAYERS] = {};  // How far each player's second strategy is ahead.
  Real squares = 0;
  for (int step = 0; step < steps; step++) {
    const unsigned drawn = hashed(game, step), first = strategies[drawn % P][lane], second = first >> 16;
    unsigned takes_second = hashed(drawn, lane);  // A coin settles a tie.
    UNROLL for (int k = 0; k < PLAYERS; k++)
      takes_second = leads[k] > 0 ? takes_second | 1 << k : leads[k] < 0 ? takes_second & ~(1 << k) : takes_second;
    int total = __popc((takes_second & second | ~takes_second & first) & present);
    UNROLL for (int distance = 16; distance; distance /= 2) total += __shfl_xor_sync(WARP, total, distance);
    total = 2 * total - N;
    const unsigned gains = (total < 0 ? second : first) & (first ^ second), losses = gains ^ first ^ second;
    UNROLL for (int k = 0; k < PLAYERS; k++) leads[k] += (gains >> k & 1) - (losses >> k & 1);
    if (step >= steps / 2) squares += total * total;
  }
  if (!lane) means[blockIdx.x] = squares / N / (steps - steps / 2);
}

// Threefry-2x32 with 20 rounds (Salmon, Moraes, Dror and Shaw, 2011), which is the generator of jax.random.
struct Words { unsigned low, high; };
INLINE Words threefry(Words key, unsigned count) {
  const unsigned schedule[] = {key.low, key.high, 0x1bd11bdau ^ key.low ^ key.high};
  const int rotations[] = {13, 15, 26, 6, 17, 29, 16, 24};
  Words x = {key.low, key.high + count};
  UNROLL for (int round = 0; round < 20; round++) {
    x.low += x.high;
    x.high = (x.high << rotations[round % 8] | x.high >> 32 - rotations[round % 8]) ^ x.low;
    if (const int done = round / 4 + 1; round % 4 == 3) x.low += schedule[done % 3], x.high += schedule[(done + 1) % 3] + done;
  }
  return x;
}

// A block takes a heat bath at T = 2.6. Only the sites of the present colour are visited, with one hash each.
// The mean is that of a spin times its neighbours' sum, over 2, which is minus the energy of a site.
template <int L, int THREADS> INLINE void ising(Real* means, int steps) {
  __shared__ signed char spins[L][L];
  __shared__ Real chances[5];
  const int pair = threadIdx.x % (L / 2), top = threadIdx.x / (L / 2), ROWS = THREADS / (L / 2);
  for (int row = top; row < L; row += ROWS) spins[row][2 * pair] = spins[row][2 * pair + 1] = 1;
  if (threadIdx.x < 5) chances[threadIdx.x] = 1 / (1 + exp(Real(-2 / 2.6) * (2 * int(threadIdx.x) - 4)));
  int bonds = 0;
  for (int sweep = 0; sweep < steps; sweep++) {
    const Words key = threefry({blockIdx.x, 0}, sweep);
    UNROLL for (int colour = 0; colour < 2; colour++) {
      __syncthreads();
      const int column = 2 * pair + (top + colour) % 2, left = (column + L - 1) % L, right = (column + 1) % L;
      _Pragma("unroll 2") for (unsigned row = top; row < L; row += ROWS) {
        const int sum = spins[row][left] + spins[row][right] + spins[(row + 1) % L][column] + spins[(row - 1) % L][column];
        const Words bits = threefry(key, row * L + column);
        const int spin = Real((bits.low ^ bits.high) >> 8) / (1 << 24) < chances[(sum + 4) >> 1] ? 1 : -1;
        spins[row][column] = spin;
        if (colour) bonds += spin * sum;
      }
    }
  }
  if (!threadIdx.x) means[blockIdx.x] = Real(bonds) / steps / (2 * L / ROWS);
}

// A warp takes a ring of 32 SITES coupled maps, and a thread neighbouring ones. The mean is that of the squares.
template <int SITES> INLINE void lattice(Real* means, int steps) {
  const int lane = threadIdx.x % 32;
  Draws draws(thread_number());
  Real x[SITES], squares = 0;
  UNROLL for (int i = 0; i < SITES; i++) x[i] = draws.uniform();
  for (int step = 0; step < steps; step++) {
    UNROLL for (int i = 0; i < SITES; i++) x[i] = 1 - Real(1.9) * x[i] * x[i];
    Real left = __shfl_sync(WARP, x[SITES - 1], (lane + 31) % 32);
    const Real beyond = __shfl_sync(WARP, x[0], (lane + 1) % 32);
    UNROLL for (int i = 0; i < SITES; i++) {
      const Real mixed = Real(0.7) * x[i] + Real(0.15) * (left + (i + 1 < SITES ? x[i + 1] : beyond));
      left = x[i], x[i] = mixed;
    }
    squares += over_warp(dot<SITES, 1>(x, x));
  }
  if (!lane) means[thread_number() / 32] = squares / steps / (32 * SITES);
}

// A thread takes a unit of a random network, with its row of couplings. The mean is that of 32 units' squares.
template <int N> INLINE void network(Real* means, int steps) {
  __shared__ __align__(16) Real rates[2][N];
  Draws draws(thread_number());
  Real x = draws.symmetric(), couplings[N], squares = 0;
  UNROLL for (int i = 0; i < N; i++) couplings[i] = draws.symmetric() * sqrt(Real(3) / N);
  for (int step = 0; step < steps; step++) {
    rates[step & 1][threadIdx.x] = tanh(x);
    __syncthreads();
    x = Real(0.9) * x + Real(0.4) * dot<N>(couplings, rates[step & 1]);
    squares += x * x;
  }
  squares = over_warp(squares);
  if (!threadIdx.x) means[blockIdx.x] = squares / steps / 32;
}
