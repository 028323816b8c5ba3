"""`mtfem check`: all that can be known of a run without solving it."""

from pathlib import Path

from mtfem.cli import pictures
from mtfem.cli.inputs import introduce, read_problem
from mtfem.cli.messages import DONE, counted, rounded, say


def check(model: Path, output: Path | None, tolerance: float | None, plots: bool) -> int:
    problem = read_problem(model, tolerance)
    introduce(model, problem)
    from mtfem.simulation import preview

    first = preview(problem)
    gigabytes = rounded(first.memory_bytes / 1e9, 2)
    beside = " beside the program's own" if problem.dimension == 2 else ""
    say(
        f"The model is valid. Its first mesh has {counted(len(first.mesh.cells), 'cell')} and "
        f"{counted(first.unknowns, 'unknown')}, and solving on it takes about {gigabytes} GB of memory{beside}. "
        "Refinement may need a few times that."
    )
    if plots:
        pictures.draw(lambda files: files.write_check(problem, first.mesh, output or Path(f"{model.stem}-check")))
    return DONE
