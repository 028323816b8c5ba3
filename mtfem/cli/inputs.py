"""The first step of `run` and `check`: read the model, before any solver loads, and say what it is."""

from pathlib import Path

from mtfem.cli.messages import counted, percent, rounded, say, say_notes
from mtfem.io.model_file import load
from mtfem.model.problem import Problem
from mtfem.prepare import prepare


def read_problem(model: Path, tolerance: float | None) -> Problem:
    return prepare(load(model), tolerance)


def introduce(model: Path, problem: Problem) -> None:
    low, high = rounded(float(problem.periods.min()), 4), rounded(float(problem.periods.max()), 4)
    span = f"of {low} s" if low == high else f"from {low} to {high} s"
    say(
        f"{model}: {problem.dimension}-D, {counted(len(problem.stations), 'site')}, "
        f"{counted(len(problem.periods), 'period')} {span}, tolerance {percent(problem.tolerance)}"
    )
    say_notes(problem.notes)
