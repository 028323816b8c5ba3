"""What mpirun or srun says that it started, against what MPI finds."""

import os
import shutil
import sys
import time
from pathlib import Path

from mtfem.cli.messages import FAILED, write
from mtfem.solve.ranks import world

# The variables for the number of processes and for this one's. SLURM's come last: an mpirun inside a job inherits them.
_LAUNCHERS = (
    ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"),
    ("PMI_SIZE", "PMI_RANK"),
    ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID"),
)


def _launched() -> tuple[str, int, int]:
    """The variable that tells, the number of processes started, and the number of this one."""
    for size, number in _LAUNCHERS:
        if size.startswith("SLURM") and "SLURM_PTY_PORT" in os.environ:
            continue  # The shell of `srun --pty` is one of several tasks, but what is typed there runs once
        if os.environ.get(size, "").isdecimal() and os.environ.get(number, "").isdecimal():
            return size, int(os.environ[size]), int(os.environ[number])
    return "", 1, 0


def size() -> int:
    """By the launcher's word, without loading MPI."""
    return _launched()[1]


def rank() -> int:
    """By the launcher's word, without loading MPI."""
    return _launched()[2]


def own_mpirun() -> str | None:
    """The one that was installed with this Python's packages."""
    return shutil.which("mpirun", path=Path(sys.executable).parent)


def refuse_lone_copies() -> None:
    """Exit if the launcher belongs to another MPI, so that each process would do the whole job by itself."""
    variable, copies, number = _launched()
    if copies == 1 or world() is not None:
        return
    if number == 0:
        from mtfem.solve.stack import MPI

        cure = own_mpirun() or "the mpirun of that MPI"
        if variable.startswith("SLURM"):
            cure += ", or with `srun --mpi=pmi2` or `srun --mpi=pmix`"
        write(
            sys.stderr,
            f"mtfem: the launcher started {copies} copies that each believe they are alone: it does not match the "
            f"MPI that mtfem uses ({MPI.get_vendor()[0]}). Start mtfem with {cure}. "
            f"If you do mean separate runs, unset {variable}.\n",
        )
    else:
        time.sleep(2)  # Launchers end all copies when one fails: let the first have its say
    raise SystemExit(FAILED)
