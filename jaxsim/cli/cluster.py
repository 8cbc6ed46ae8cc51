"""The flags by which the processes of a cluster find each other."""

import contextlib
import ipaddress
import os
import re
import socket
from typing import Any

import click

from jaxsim import nvidia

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
    if not cluster:
        _share_gpus()


def _share_gpus() -> None:
    """Deal a host's GPUs to its processes, as JAX does under Slurm. Each would otherwise open them all."""
    import jax

    from jaxsim.execute.processes import Cluster

    with Cluster() as cluster:
        places = cluster.exchange([socket.gethostname(), os.environ.get("CUDA_VISIBLE_DEVICES")])
    neighbours = [index for index, place in enumerate(places) if place == places[cluster.index]]
    chosen = {"JAX_LOCAL_DEVICE_IDS", "JAX_CUDA_VISIBLE_DEVICES"} & os.environ.keys()
    if len(neighbours) > 1 and not chosen and (gpus := len(nvidia.visible())):
        own, sharing = share_of(gpus, neighbours.index(cluster.index), len(neighbours))
        jax.config.update("jax_cuda_visible_devices", ",".join(map(str, own)))
        if sharing > 1 and not {"XLA_CLIENT_MEM_FRACTION", "XLA_PYTHON_CLIENT_MEM_FRACTION"} & os.environ.keys():
            os.environ["XLA_PYTHON_CLIENT_MEM_FRACTION"] = f"{0.75 / sharing:.3f}"


def share_of(gpus: int, rank: int, processes: int) -> tuple[list[int], int]:
    """The GPUs of one of a host's processes, and how many processes use each of those.

    >>> share_of(4, 1, 2), share_of(2, 2, 3), share_of(2, 1, 3)
    (([1, 3], 1), ([0], 2), ([1], 1))
    """
    return list(range(rank % gpus, gpus, processes)), len(range(rank % gpus, processes, gpus))


def _is_local(host: str) -> bool:
    """Then the coordinator need not listen to the network, as it would by default."""
    with contextlib.suppress(ValueError):
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    return host == "localhost"
