"""What the runs of one call of a driver share: devices, memory, other processes, a checkpoint and a progress bar."""

import contextlib
import math
from collections.abc import Callable, Mapping
from typing import Any, Self

from jaxsim.engine.checkpoints.folder import Checkpoint, checkpointing
from jaxsim.engine.checkpoints.identity import describe_call, difference, model_code
from jaxsim.engine.placement.devices import Devices
from jaxsim.engine.placement.processes import Team
from jaxsim.engine.placement.widths import Footprint, Layout, Room
from jaxsim.engine.plan import Ensemble, Group
from jaxsim.engine.progress import Progress
from jaxsim.files import PathLike
from jaxsim.memory import parse_bytes, require_room_for_results


class Session(contextlib.ExitStack):
    """Enter it, check the work with `require_fit`, and `begin`."""

    def __init__(self, ensemble: Ensemble, max_memory: float | str | None) -> None:
        super().__init__()
        self.ensemble, self.progress = ensemble, Progress(0, False)
        self.room = Room(Devices.visible(), None if max_memory is None else parse_bytes("max_memory", max_memory))
        self.checkpoint: Checkpoint | None = None

    def __enter__(self) -> Self:
        self.team = self.enter_context(Team())
        return self

    def require_fit(self, carry_bytes: int, result_bytes: int) -> None:
        """Refuse work whose lanes need so many bytes each, if no cutting into batches can help."""
        self.room.require_lane(carry_bytes)
        require_room_for_results(math.prod(self.ensemble.shape), result_bytes)

    def begin(
        self,
        analysis: str,
        settings: Mapping[str, Any],
        checkpoint: PathLike | None,
        progress: bool | None,
        own_code: Callable[[int], dict[str, str]] = lambda steps: {},
    ) -> None:
        """`settings` and `own_code` are what decides the result beyond the ensemble."""
        ensemble = self.ensemble
        if checkpoint is not None or self.team.size > 1:
            request = describe_call(ensemble, analysis, settings)
            whole = request | {"steps": str(ensemble.steps), "checkpoint": str(checkpoint is not None)}
            for process, theirs in enumerate(self.team.exchange(whole)):
                if other := difference(theirs, whole):
                    raise ValueError(f"all processes must make the same call, but process {process} has {other}")
        if checkpoint is not None:
            model = {"the model": model_code(ensemble)}
            opened = checkpointing(
                checkpoint, request, ensemble.steps, lambda steps: model | own_code(steps), self.team
            )
            self.checkpoint = self.enter_context(opened)
        total = math.prod(ensemble.shape) * (ensemble.burn_in + ensemble.steps)
        self.progress = self.enter_context(Progress(total, progress if self.team.index == 0 else False))

    def layout(self, group: Group, footprint: Footprint, sparse: bool = False, variant: str = "") -> Layout:
        """The one on which all processes, and any earlier part of the run, agree."""
        chosen = self.room.choose(len(group.points) * self.ensemble.replicas, footprint, sparse, self.team.size)
        chosen = Layout(*min(self.team.exchange(chosen[:2])))
        if self.checkpoint is not None:
            kept = self.checkpoint.layout(f"point {group.points[0]} {variant}".strip(), chosen)
            chosen = Layout(*self.team.exchange(kept[:2])[0])
        return self.room.staffed(chosen, footprint)
