"""Which periodic orbit lies behind the laminar phases of the CSG at M = 6, and where does it turn stable?"""

import collections
import functools

import jax
import jax.numpy as jnp
import numpy as np

import jaxsim as js
from experiments.claims import note
from experiments.sequences.csg_interm import laminar_stretches
from experiments.study import Study, average, measured

CSG, MEMORY = js.models.ConfusedSequenceGenerator, 6


def word(series: np.ndarray) -> str:
    """The signs of one period, in a form that ignores shifts and the symmetries s → -s and s → (-1)^t s."""
    signs = np.sign(series)
    images = [flip * signs * alternation ** np.arange(len(signs)) for flip in (1, -1) for alternation in (1, -1)]
    return min("".join("+-"[int(s < 0)] for s in np.roll(image, t)) for image in images for t in range(len(signs)))


def laminar_word(study: Study) -> str:
    runs = js.simulate(CSG(MEMORY, 8.0), replicas=study.size(256, 32), steps=20_000, observe="trace")
    times = [collections.Counter[str]() for _ in runs["replica"]]
    for own, s in zip(times, runs["trace"].where(runs["status"] == "ok", 0.0).values, strict=True):
        for part in laminar_stretches(s) if s.any() else []:
            middle = s[(part.start + part.stop) // 2 - 100 :][:200] > 0
            period = next((lag for lag in range(1, 65) if (middle[lag:] == middle[:-lag]).all()), 1)
            own[word(middle[:period] - 0.5)] += part.stop - part.start
    ((commonest, _),) = sum(times, collections.Counter()).most_common(1)
    shares = [own[commonest] / own.total() for own in times if own]
    study.question(
        "Which cycle do the laminar phases follow at M = 6?",
        note(f"share of a run's laminar time at γ = 8 on the signs `{commonest}`", average(shares)),
    )
    return commonest


def bit_cycles() -> tuple[np.ndarray, js.models.PerceptronState]:
    """The last bits and the states of some CBGs, which are all on cycles by then."""
    observe = ["trace", "final_state", "final_weights"]
    runs = js.simulate(
        js.models.ConfusedBitGenerator(MEMORY), replicas=32_768, steps=200, burn_in=2000, observe=observe
    )
    return runs["trace"].values, js.models.PerceptronState(
        1.0 * runs["final_state_window"].values, runs["final_weights"].values
    )


def rows(states: js.models.PerceptronState, chosen: object) -> js.models.PerceptronState:
    return jax.tree.map(lambda leaf: leaf[chosen], states)


def search(gamma: float, period: int, starts: js.models.PerceptronState, words: set[str]) -> list[js.Orbit]:
    """The orbits with one of these signs, the most stable first. A drift below rounding error is no orbit."""
    orbits = js.periodic_orbits(CSG(MEMORY, float(gamma)), period, initial_states=starts, burn_in=0)
    return sorted((own for own in orbits if own.isolated and word(own.points[:, 0]) in words), key=largest)


def largest(orbit: js.Orbit) -> float:
    return abs(orbit.multipliers[0])


def followed(orbit: js.Orbit, gamma: float, finest: float) -> tuple[np.ndarray, np.ndarray]:
    """The largest multiplier as γ falls, in finer steps towards where the orbit ends or loses its stability."""
    branch, spacing, words = {gamma: largest(orbit)}, 0.25, {word(orbit.points[:, 0])}
    while spacing >= finest:
        found = search(gamma - spacing, int(orbit.period), rows(orbit.states, slice(4)), words)
        if found:
            branch[gamma - spacing] = largest(found[0])
        if found and found[0].stable == orbit.stable:
            orbit, gamma = found[0], gamma - spacing
        else:
            spacing /= 2
    return np.array(sorted(branch.items())).T


def escape_times(bits: np.ndarray, start: js.models.PerceptronState, gamma: float) -> tuple[float, ...]:
    """How long the CSG follows a cycle of the CBG, if it does for 300 steps: mean, error, and share still on it."""
    windows = jnp.array([np.roll(bits, -t)[:MEMORY][::-1] > 0 for t in range(len(bits))])
    observe = {"left": js.FirstPassage(lambda state: ~(windows == (state.window > 0)[None]).all(1).any())}
    run = functools.partial(js.simulate, CSG(MEMORY, gamma), observe=observe, burn_in=0, dtype="float64")
    staying = np.flatnonzero(run(initial_states=start, steps=300)["left"].isnull())[:128]
    runs = run(initial_states=rows(start, staying), steps=int(4e4 * 6 ** (gamma - 8)))
    return *measured(js.summarize(runs), "left"), runs["left"].isnull().mean().item()


def run(study: Study) -> None:
    stay, stability = study.axes("CSG, M = 6: the stay on the laminar cycle, and cycles that turn stable", columns=2)
    laminar, (bits, states) = laminar_word(study), bit_cycles()
    on = {p: np.flatnonzero((bits[:, p:] == bits[:, :-p]).all(1)) for p in study.size((16, 20, 24, 28), (16,))}

    cycle = next(row[:16] for row in bits[on[16]] if word(row[:16]) == laminar)
    same = on[16][np.any([(bits[on[16], :16] == np.roll(cycle, t)).all(1) for t in range(16)], 0)]
    gammas = study.size([8.0, 8.5, 9.0, 10.0, 11.0], [8.0, 9.0])
    times, errors, still = np.array([escape_times(cycle, rows(states, same), gamma) for gamma in gammas]).T
    stay.errorbar(gammas, times, errors, fmt="o-")
    stay.set(xlabel=r"$\gamma$", ylabel="mean steps on the laminar cycle", yscale="log")
    study.question(
        "How long does the CSG stay on that cycle?",
        *(note(f"mean steps at γ = {gammas[place]:g}", (times[place], errors[place])) for place in (0, -1)),
        note("the largest share of the runs still on it at their end, over all γ", (still.max(), 0)),
    )

    searches = []
    for period, chosen in on.items():
        words = {laminar} if period == 16 else {word(row[:period]) for row in bits[chosen]}
        tried = study.size([8, 9, 10, 11, 12, 14, 16, 20, 30], [11]) if period == 16 else [12]
        starts = rows(states, (same if period == 16 else chosen)[:512])
        found = {gamma: search(gamma, period, starts, words) for gamma in tried}
        every = [(gamma, orbit) for gamma, orbits in found.items() for orbit in orbits]
        stable = sum(orbit.stable for _, orbit in every)
        if period == 16:
            quantity = f"stable orbits with those signs among {len(every)} found, γ = {tried[0]} to {tried[-1]}"
            searches.append(note(quantity, (stable, 0)))
        elif not stable:
            searches.append(note(f"stable orbits of period {period} among {len(every)} found at γ = 12", (stable, 0)))
        if stable or (period == 16 and every):
            gamma, orbit = min((pair for pair in every if pair[0] > 10), key=lambda pair: largest(pair[1]))
            gammas, sizes = followed(orbit, gamma, finest := study.size(0.002, 0.2))
            stability.plot(gammas, sizes, ".-", label=f"period {period}" + ", laminar signs" * (period == 16))
            event = "turns stable" if orbit.stable else "is born, unstable"
            quantity = f"γ at which the most stable orbit found of period {period} {event}"
            searches.append(note(quantity, (gammas[(sizes < 1) == orbit.stable].min(), finest)))
    study.question("Is there a stable orbit behind it, and do other cycles turn stable?", *searches)
    stability.axhline(1, color="grey", linewidth=0.6)
    stability.set(xlabel=r"$\gamma$", ylabel="largest Floquet multiplier, in modulus", yscale="log")
    stability.legend()
