"""The reading of XLA's text, on a program worked by hand. `make gpu-counts` runs the compiler itself."""

import pytest

from experiments.benchmarks.gpu import hlo

TEXT = """
%fused (a: f32[1000,250], i: s32[]) -> f32[1000,250] {
  %a = f32[1000,250]{1,0} parameter(0)
  %i = s32[] parameter(1)
  %row = f32[1,250]{1,0} dynamic-slice(%a, %i, %i), dynamic_slice_sizes={1,250}
  %new = f32[1,250]{1,0} negate(%row)
  ROOT %put = f32[1000,250]{1,0} dynamic-update-slice(%a, %new, %i, %i)
}
%step (p: (f32[1000,250], s32[])) -> f32[1000,250] {
  %p = (f32[1000,250]{1,0}, s32[]) parameter(0)
  %x = f32[1000,250]{1,0} get-tuple-element(%p), index=0
  ROOT %f = f32[1000,250]{1,0} fusion(%x, %n), kind=kLoop, calls=%fused
}
%test (q: s32[]) -> pred[] {
  ROOT %t = pred[] constant(true)
}
%stride (r: f32[1000,250]) -> f32[1000,250] {
  %r = f32[1000,250]{1,0} parameter(0)
  %c = f32[1000,250]{1,0} copy(%r)
  ROOT %w = f32[1000,250]{1,0} while(%c), condition=%test, body=%step, backend_config={"known_trip_count":{"n":"8"}}
}
ENTRY %main (s: f32[1000,250]) -> f32[1000,250] {
  %s = f32[1000,250]{1,0} parameter(0)
  ROOT %v = f32[1000,250]{1,0} while(%s), condition=%test, body=%stride, metadata={op_name="jit(f)/vmap(strides)/while"}
}
"""


def test_loops_slices_and_copies():
    counts = hlo.count(TEXT, {"strides": 10})
    assert (counts.operations, counts.syncs) == (10 * (1 + 8), 11)
    assert counts.megabytes == pytest.approx(10 * (2 + 8 * 2004e-6))
