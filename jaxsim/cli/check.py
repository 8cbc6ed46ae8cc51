"""`jaxsim check`: proves an installation on the user's own device."""

import collections
import platform
from typing import Any

import click
import jax
import jaxlib

import jaxsim as js
from jaxsim.cli import known_values, speed, unused_gpu
from jaxsim.results.json import JSON_FORMAT, strict_json
from jaxsim.typeset import printable, with_error


def report(as_json: bool) -> int:
    """Print each finding as it comes, or all of them as JSON at the end. Return the exit status."""

    def say(line: str = "") -> None:
        if not as_json:
            click.echo(line)

    setting = _setting()
    devices = ", ".join(f"{count} × {kind}" for kind, count in collections.Counter(setting["devices"]).items())
    say(f"Device    {printable(devices)}")
    say(f"Versions  {', '.join(f'{name} {version}' for name, version in setting['versions'].items())}\n")
    if setting["advice"]:
        say(f"{printable(setting['advice'])}\n")

    verdicts = []
    for verdict in known_values.verdicts():
        verdicts.append(verdict)
        known = f"{verdict.expected:.6g}"
        if verdict.expected_stderr:
            known = with_error(verdict.expected, verdict.expected_stderr)
        found = with_error(verdict.value, verdict.stderr)
        say(f"{'ok' if verdict.ok else 'WRONG':6}{verdict.name:55}{found:>19}   {known} ({verdict.source})")

    times = speed.measure()
    say(f"\nA step of one replica ({times['work']}) takes {times['jaxsim_ns']:.3g} ns on the engine {times['engine']}.")
    reason = times["engine_reason"]
    say(f"There is no kernel, since {printable(reason)}." if reason else f"On scan it takes {times['scan_ns']:.3g} ns.")
    say(f"With plain vmap(scan) it takes {times['plain_ns']:.3g} ns, so jaxsim is {times['ratio']:.1f} times as fast.")
    wrong = sum(not verdict.ok for verdict in verdicts)
    say(
        f"\n{wrong} of {len(verdicts)} values are WRONG. Do not trust this installation."
        if wrong
        else "\nAll values are right."
    )
    if as_json:
        values = [verdict._asdict() | {"ok": verdict.ok} for verdict in verdicts]
        results = {"engine": times["engine"], "values": values, "speed": times}
        click.echo(strict_json({"format": JSON_FORMAT, "ok": not wrong, **setting, **results}))
    return int(bool(wrong))


def _setting() -> dict[str, Any]:
    try:
        devices = jax.local_devices()
    except (RuntimeError, AssertionError) as error:
        raise OSError(
            f"JAX cannot start ({' '.join(str(error).split()) or 'it has no such platform'}). Unset JAX_PLATFORMS, and "
            f"run this again for advice; for an NVIDIA GPU, {unused_gpu.INSTALL}"
        ) from None
    versions = {"jaxsim": js.__version__, "jax": jax.__version__, "jaxlib": jaxlib.__version__}
    return {
        "backend": jax.default_backend(),
        "devices": [device.device_kind for device in devices],
        "versions": versions | {"python": platform.python_version()},
        "advice": unused_gpu.advice(),
    }
