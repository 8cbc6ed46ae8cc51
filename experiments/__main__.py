"""Redraws figures of the thesis, and checks its claims against the same runs.

It resumes: a script runs only if it has not yet finished in the folder, or if its code, jaxsim or JAX has changed.
"""

import argparse
import sys
from pathlib import Path

from experiments.claims import claims_table, questions_table
from experiments.gallery import publish
from experiments.scripts import MODULES, ROOT, saved
from experiments.workers import run_all


def parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("python -m experiments", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(MODULES)}; by default all")
    parser.add_argument("--out", type=Path, help="by default output/experiments, or output/experiments-quick")
    parser.add_argument("--fresh", action="store_true", help="run those that have finished, too")
    parser.add_argument("--dry-run", action="store_true", help="only say which would run")
    size = parser.add_mutually_exclusive_group()
    size.add_argument("--quick", action="store_true", help="small runs, whose verdicts can be less sharp")
    size.add_argument("--docs", action="store_true", help="then put all figures and claims into docs/")
    size.add_argument("--render", action="store_true", help="run nothing, and put the saved full run into docs/")
    return parser


def render(folder: Path, docs: Path) -> None:
    """Publish what a full run has saved, even if the code has changed since, and say where it has."""
    findings = {name: saved(name, False, folder, any_code=True) for name in MODULES}
    if missing := [name for name, own in findings.items() if own is None]:
        sys.exit(f"{folder} has no full run of {', '.join(missing)}; make one with --docs.")
    publish(findings, folder, docs)
    older = [name for name in MODULES if saved(name, False, folder) is None]
    print(f"The pages in {docs} show the results in {folder}. Older than their code: {', '.join(older) or 'none'}.")


def main(words: list[str] | None = None) -> int:
    arguments = parser().parse_args(words)
    names = list(dict.fromkeys(name.lower().replace("_", "-") for name in arguments.names or MODULES))
    if unknown := set(names) - set(MODULES):
        parser().error(f"unknown experiment {min(unknown)!r}; choose from {', '.join(MODULES)}")
    quick, folder = arguments.quick, arguments.out or Path("output", "experiments" + "-quick" * arguments.quick)
    if arguments.render:
        if arguments.names or arguments.fresh:
            parser().error("--render runs nothing and writes every page, so it takes no NAME or --fresh")
        if arguments.dry_run:
            print(f"The results in {folder} would go into {ROOT / 'docs'}.")
        else:
            render(folder, ROOT / "docs")
        return 0

    due = [name for name in names if arguments.fresh or saved(name, quick, folder) is None]
    print(f"{len(names) - len(due)} of {len(names)} are done already. To run: {', '.join(due) or 'none'}.", flush=True)
    if arguments.dry_run:
        return 0
    try:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "claims.md").touch()
    except OSError as error:
        parser().error(f"cannot write to {str(folder)!r}: {error.strerror}; name another folder with --out")
    for name in due:
        (folder / f"{name}.json").unlink(missing_ok=True)
    failed = run_all(due, quick, folder)

    findings = {name: own for name in MODULES if (own := saved(name, quick, folder)) is not None}
    claims = claims_table([claim for own in findings.values() for claim in own.claims])
    questions = questions_table([question for own in findings.values() for question in own.questions])
    (folder / "claims.md").write_text(f"{claims}\n\n{questions}\n", "utf-8")
    print(f"\nThe figures and claims.md are in {folder}, from {len(findings)} of the {len(MODULES)} scripts.")
    if failed:
        sys.exit(f"These failed: {', '.join(failed)}.")
    if arguments.docs:
        if len(findings) < len(MODULES):
            sys.exit("--docs needs all scripts; run it without names.")
        publish(findings, folder, ROOT / "docs")
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except KeyboardInterrupt:
        print("\nInterrupted. Run it again, without --fresh, to resume.", file=sys.stderr)
        sys.exit(130)
