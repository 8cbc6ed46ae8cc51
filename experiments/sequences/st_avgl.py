"""The mean period of static decision tables, beside the thesis's estimate."""

import jaxsim as js
from experiments.claims import ROUGHLY, value
from experiments.study import Study, measured
from jaxsim import theory


def run(study: Study) -> None:
    memories, model = study.size(range(2, 17), range(4, 13, 4)), js.models.DecisionTable(flip_probability=0)
    summary = js.summarize(js.find_cycles(model, replicas=study.size(10_000, 2000), sweep={"memory": memories}))

    axes = study.axes("Static tables: mean period")
    axes.errorbar(memories, *measured(summary, "period"), fmt="o", label="simulation")
    axes.plot(memories, theory.static_table_period(memories), "k--", label=r"$(\sqrt{\pi}/2)\,2^{M/2}$")
    axes.set(xlabel="$M$", ylabel=r"$\langle l \rangle$", yscale="log")
    axes.legend()

    study.claim(
        "2.4.2",
        "A static table's mean period is (√π/2) 2^(M/2).",
        *(
            value(
                f"⟨l⟩ at M = {memory}",
                theory.static_table_period(memory),
                measured(summary, "period", memory=memory),
                ROUGHLY,
            )
            for memory in range(4, memories[-1] + 1, 4)
        ),
        approximation="The thesis calls it a crude estimate.",
    )
