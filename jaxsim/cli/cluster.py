"""The flags by which the processes of a cluster find each other."""

import contextlib
import ipaddress
import re
from typing import Any

import click

FLAGS: list[click.Parameter] = [
    click.Option(["--cluster"], is_flag=True, help="Share the work with the other processes of a Slurm or MPI job."),
    click.Option(["--coordinator"], metavar="HOST:PORT", help="Join a cluster by hand: the address of process 0."),
    click.Option(["--processes"], type=click.IntRange(1), help="With --coordinator: how many there are."),
    click.Option(["--process-id"], type=click.IntRange(0), help="With --coordinator: which this one is, from 0."),
]


def join_if_asked(arguments: list[str]) -> None:
    """These flags are read before the others, since JAX must join before it first computes, as a model may."""
    if not {"-h", "--help"} & set(arguments):
        settings = {"ignore_unknown_options": True, "allow_extra_args": True}
        _join(**click.Command(None, settings, params=FLAGS).make_context(None, list(arguments)).params)


def _join(cluster: bool, coordinator: str | None, processes: int | None, process_id: int | None) -> None:
    settings: dict[str, Any] = {}
    if coordinator is not None and processes is not None and process_id is not None:
        address = re.fullmatch(r"(\S+):(\d{1,5})", coordinator)
        if address is None or not 0 < int(address[2]) < 2**16:
            raise click.UsageError(f"--coordinator must be HOST:PORT, such as node1:7070, not {coordinator!r}")
        if process_id >= processes:
            raise click.UsageError(f"--process-id counts from 0, so it must be below {processes}, not {process_id}")
        settings = {"coordinator_address": coordinator, "num_processes": processes, "process_id": process_id}
        settings |= {} if cluster else {"cluster_detection_method": "deactivate"}
        settings |= {"coordinator_bind_address": coordinator} if _is_local(address[1]) else {}
    elif (coordinator, processes, process_id) != (None, None, None):
        raise click.UsageError("--coordinator, --processes and --process-id go together")
    elif not cluster:
        return
    import jax

    try:
        jax.distributed.initialize(**settings)
    except (ValueError, RuntimeError) as error:
        hint = "start it with srun or mpirun, or give --coordinator, --processes and --process-id"
        raise click.UsageError(f"cannot join a cluster ({error}); {hint}") from None


def _is_local(host: str) -> bool:
    """Then the coordinator need not listen to the network, as it would by default."""
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    return host == "localhost"
