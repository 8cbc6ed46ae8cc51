// A CPU's elementary functions, without branches or library calls, so that all lanes take them at once.
// `series.py` supplies the polynomials, whose names are in capitals.

#define IF(test, yes, no) pick(truth(test), (X)(yes), (X)(no))
#define N(number) all<X>(number)
constexpr f64 PI = 3.141592653589793, LN2 = 0.6931471805599453;

// Horner's rule for the even and the odd powers, which a processor can take side by side.
ANY X horner(X, f64 last) { return N(last); }
ANY X horner(X, f64 last, f64) { return N(last); }
template <class X, class... Rest> INLINE X horner(X x, f64 first, f64, f64 next, Rest... rest) {
  return fused(horner(x, next, rest...), x, N(first));
}
template <class X, class... Rest> INLINE X polynomial(X x, f64 first, Rest... rest) {
  return fused(horner(x * x, rest...), x, horner(x * x, first, rest...));
}
#define SERIES(name, x) (BITS<X> == 64 ? polynomial(x, name##_64) : polynomial(x, name##_32))

// The nearest whole number, as a float and as an integer.
template <class X> struct Whole { X real; Like<Word<X>, X> count; };
ANY Whole<X> whole(X x) {
  const X shift = N(1.5 * (1ull << DIGITS<X>)), shifted = x + shift;
  return {shifted - shift, bits<Word<X>>(shifted) - bits<Word<X>>(shift)};
}
template <class X, class Y> INLINE X two_to(Y count) { return bits<Item<X>>(bits<Word<X>>(N(1)) + (count << DIGITS<X>)); }
ANY X clamped(X x, f64 limit) { return IF(x > N(limit), N(limit), IF(x < N(-limit), N(-limit), x)); }

// exp(r) - 1, where x = r + n ln 2.
ANY X reduced_exp(X x, X n) {
  const f64 tail = BITS<X> == 64 ? 2.3190468138462996e-17 : LN2 - (f32)LN2;
  X r = fused(n, N(-tail), fused(n, N(-LN2), x));
  return fused(SERIES(EXP, r), r * r, r);
}
ANY X exp(X x) {
  x = clamped(x, BITS<X> == 64 ? 760 : 110);
  auto n = whole(x * N(1 / LN2));
  auto half = converted<Word<X>>(converted<SignedWord<X>>(n.count) >> 1);
  return (reduced_exp(x, n.real) + N(1)) * two_to<X>(half) * two_to<X>(n.count - half);
}
ANY X modest_expm1(X x) {
  x = clamped(x, 40);
  auto n = whole(x * N(1 / LN2));
  X scale = two_to<X>(n.count);
  return fused(scale, reduced_exp(x, n.real), scale - N(1));
}
ANY X expm1(X x) { return IF(x > N(40), exp(x), modest_expm1(x)); }
ANY X logistic(X x) { return N(1) / (N(1) + exp(-x)); }
ANY X tanh(X x) {
  X grown = modest_expm1(N(2) * magnitude(x));
  return with_sign(grown / (grown + N(2)), x);
}
ANY X half_exp(X x) { X half = exp(x * N(0.5)); return half * N(0.5) * half; }
ANY X sinh(X x) {
  X size = magnitude(x), grown = modest_expm1(size);
  return with_sign(IF(size > N(40), half_exp(size), (grown + grown / (grown + N(1))) * N(0.5)), x);
}
ANY X cosh(X x) {
  X size = magnitude(x), grown = exp(size);
  return IF(size > N(40), half_exp(size), (grown + N(1) / grown) * N(0.5));
}

ANY X log(X x) {
  auto faint = truth(x < N(BITS<X> == 64 ? 1e-300 : 1e-30));
  auto own = bits<SignedWord<X>>(pick(faint, x * N(1ull << 60), x));
  auto power = sub(own, bits<SignedWord<X>>(N(0.7071067811865476))) >> DIGITS<X>;
  X f = bits<Item<X>>(word(own) - (word(power) << DIGITS<X>)) - N(1), s = f / (f + N(2));
  X n = converted<Item<X>>(converted<i32>(power)) - pick(faint, N(60), N(0));
  X value = fused(n, N(LN2), fused(-s, fused(-s * s, SERIES(LOG, s * s), f), f));
  return IF(x > N(0), IF(x < infinity<X>(), value, x), IF(x == N(0), -infinity<X>(), not_a_number<X>()));
}
ANY X log1p(X x) {
  X sum = N(1) + x, value = log(sum);
  return pick(is_finite(value), value + (x - (sum - N(1))) / sum, value);
}
ANY X asinh(X x) {
  X size = magnitude(x), near = size + size * size / (N(1) + root(N(1) + size * size));
  return with_sign(log1p(IF(size > N(1e18), size, near)) + IF(size > N(1e18), N(LN2), N(0)), x);
}
ANY X acosh(X x) {
  X over = x - N(1), near = over + root(over) * root(over + N(2));
  return log1p(IF(x > N(1e18), x, near)) + IF(x > N(1e18), N(LN2), N(0));
}
ANY X atanh(X x) { return with_sign(N(0.5) * log1p(N(2) * magnitude(x) / (N(1) - magnitude(x))), x); }

// exp(y ln x) loses digits with the size of its exponent, so a float32 goes through float64.
ANY X pow(X x, X y) {
  if constexpr (BITS<X> == 64) return by_lane(FROM_LIBRARY(pow, x, y), x, y);
  else {
    X size = converted<f32>(exp(converted<f64>(y) * log(converted<f64>(magnitude(x)))));
    size = IF((y == N(0)) | (x == N(1)) | ((x == N(-1)) & (y == y)), N(1), size);
    size = IF((x < N(0)) & (x > -infinity<X>()) & (y != inwards(y)), not_a_number<X>(), size);
    return IF(magnitude(y - N(2) * inwards(y * N(0.5))) == N(1), with_sign(size, x), size);
  }
}
ANY X cbrt(X x) {
  X size = magnitude(x), guess = exp(log(size) * N(1 / 3.0));
  return with_sign(IF((size > N(0)) & (size < infinity<X>()), guess + (size / (guess * guess) - guess) * N(1 / 3.0), size), x);
}

// sin(x + quarters π/2). Past 10⁶, three words of π/2 no longer suffice.
template <int quarters, class X> INLINE X wave(X x) {
  const f64 middle = BITS<X> == 64 ? 6.123233995736766e-17 : PI / 2 - (f32)(PI / 2) + 6.123233995736766e-17;
  const f64 tail = BITS<X> == 64 ? -1.4973849048591698e-33 : middle - (f32)middle;
  auto n = whole(x * N(2 / PI));
  X r = fused(n.real, N(-tail), fused(n.real, N(-middle), fused(n.real, N(-PI / 2), x))), square = r * r;
  auto turn = n.count + quarters;
  X value = IF((turn & 1) == 0, fused(SERIES(SIN, square), square * r, r), fused(SERIES(COS, square), square, N(1)));
  value = IF((turn & 2) == 0, value, -value);
  auto far = truth((magnitude(x) > N(1e6)) & (magnitude(x) < infinity<X>()));
  if (!any(far)) return value;
  return pick(far, quarters ? by_lane(FROM_LIBRARY(cos, x), x, x) : by_lane(FROM_LIBRARY(sin, x), x, x), value);
}
ANY X sin(X x) { return wave<0>(x); }
ANY X cos(X x) { return wave<1>(x); }
ANY X tan(X x) { return sin(x) / cos(x); }

ANY X atan2(X y, X x) {
  X rise = magnitude(y), run = magnitude(x), slope = IF(rise > run, run, rise) / IF(rise > run, rise, run);
  slope = IF(rise == run, IF(run == N(0), N(0), N(1)), slope);
  X t = IF(slope > N(0.5), (slope - N(1)) / (slope + N(1)), slope);
  X angle = fused(SERIES(ATAN, t * t), t * t * t, t) + IF(slope > N(0.5), N(PI / 4), N(0));
  angle = IF(rise > run, N(PI / 2) - angle, angle);
  return with_sign(IF(bits<SignedWord<X>>(x) < 0, N(PI) - angle, angle), y);
}
ANY X atan(X x) { return atan2(x, N(1)); }
ANY X asin(X x) { return atan2(x, root((N(1) - x) * (N(1) + x))); }
ANY X acos(X x) { return atan2(root((N(1) - x) * (N(1) + x)), x); }

// A fit's variable, from -1 to 1 as x goes from 0 to the end. It crowds the part below the knee.
ANY X bent(X x, f64 knee, f64 end) { return fused(x, N(1 + 2 * knee / end), N(-knee)) / (x + N(knee)); }

ANY X erf(X x) {
  const f64 end = BITS<X> == 64 ? 36 : 15;
  return IF(x * x >= N(end), with_sign(N(1), x), clamped(x * SERIES(ERF, bent(x * x, 16, end)), 1));
}
ANY X erfc(X x) {
  X size = clamped(magnitude(x), 28), square = size * size;
  X tail = SERIES(ERFC, bent(size, 4, 28)) / (N(1) + N(2) * size) * (N(1) - fused(size, size, -square)) * exp(-square);
  return IF(x < N(0), N(2) - tail, tail);
}
ANY X erf_inv(X x) {
  X depth = -log((N(1) - x) * (N(1) + x));
  X value = x * SERIES(ERF_INV, bent(depth, 6, BITS<X> == 64 ? 37 : 16)) * root(N(1) + depth);
  return IF(magnitude(x) == N(1), x * infinity<X>(), value);
}

// Stirling's series, eight places further on. Near the zeros at 1 and 2, its error is absolute.
ANY X lgamma(X given) {
  if constexpr (BITS<X> == 32) return converted<f32>(lgamma(converted<f64>(given)));
  else {
    X x = IF(given < N(0), N(1) - given, given), z = IF(x < N(8), x + N(8), x), product = x;
    for (int step = 1; step < 8; step++) product *= x + N(step);
    X value = (z - N(0.5)) * (log(z) - N(1)) + N(0.4189385332046727) + SERIES(STIRLING, N(1) / (z * z)) / z;
    value -= log(IF(x < N(8), product, N(1)));
    value = IF(given < N(0), log(N(PI) / magnitude(sin(N(PI) * (given - nearest_even(given))))) - value, value);
    return IF(magnitude(given) == infinity<X>(), infinity<X>(), value);
  }
}
