"""`mtfem info`: what is installed, what is missing, and the cure. Each part is tried, not only looked for."""

import ctypes
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import textwrap
from collections.abc import Callable
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from mtfem.cli import launcher
from mtfem.cli.messages import DONE, FAILED, write

_WHEEL = "dolfinx-solver-complex"
_LIBRARIES = ("numpy", "scipy", "shapely", "pydantic", "xarray", "netCDF4", "pyproj", "rasterio", "matplotlib")
_COMPLEX_STACK = (
    f"With pip on Linux x86-64, `pip install {_WHEEL}` brings DOLFINx, complex PETSc, MUMPS and MPI. "
    'With conda, `conda install -c conda-forge fenics-dolfinx "petsc=*=complex*"`. '
    "With Spack, `py-fenics-dolfinx ^petsc+complex+mumps+metis`. "
    "On Debian, install python3-dolfinx-complex and set PETSC_DIR=/usr/lib/petsc-complex."
)
_COUNT_RANKS = "from mtfem.solve.stack import MPI; print(f'<{MPI.COMM_WORLD.size}>')"


class _Fault(Exception):
    """What is wrong, and the cure."""


def info() -> int:
    """FAILED if a plain run cannot work; a fault in a part that it can do without is only a warning."""
    status = DONE
    parts: tuple[tuple[str, Callable[[], str], bool], ...] = (
        ("mtfem", lambda: f"{metadata.version('mtfem')} in {Path(__file__).parents[1]}", False),
        ("Python", lambda: f"{platform.python_version()} at {sys.executable}", True),
        ("Machine", _machine, False),
        ("DOLFINx", _dolfinx, True),
        ("PETSc", _petsc, True),
        ("MUMPS", _mumps, True),
        ("MPI", _mpi, True),
        ("mpirun", _mpirun, False),
        ("C compiler", _compiler, True),
        ("Gmsh", _gmsh, True),
        ("3-D views", _rendering, False),
        ("Libraries", lambda: ", ".join(f"{name} {metadata.version(name)}" for name in _LIBRARIES), True),
    )
    for name, probe, needed in parts:
        try:
            finding = probe()
        except Exception as fault:  # A broken library may raise anything, and this is where users come to learn of it
            finding = f"{'PROBLEM' if needed else 'WARNING'}: {fault}"
            status = FAILED if needed else status
        _show(name, finding)
    _show("", "Ready to run." if status == DONE else "mtfem cannot run until each PROBLEM above is mended.")
    return status


def _show(name: str, finding: str) -> None:
    if launcher.rank() == 0:  # MPI may be what is missing
        write(sys.stdout, f"{name:12}{textwrap.indent(finding, ' ' * 12).lstrip()}\n" if name else f"\n{finding}\n")


def _machine() -> str:
    import psutil

    memory = psutil.virtual_memory().total / 1e9
    return f"{platform.system()} {platform.machine()}, {psutil.cpu_count(logical=False)} cores, {memory:.1f} GB"


def _dolfinx() -> str:
    with suppress(metadata.PackageNotFoundError):
        if metadata.version(_WHEEL) and any(Path(sys.prefix).glob("conda-meta/fenics-dolfinx-*")):
            raise _Fault(
                f"pip has put {_WHEEL} over conda's DOLFINx.\n"
                "Make the environment anew, and install mtfem into it with `pip install --no-deps`."
            )
    try:
        from mtfem.fem.compiled import dolfinx
    except (ImportError, OSError, RuntimeError) as error:
        raise _Fault(f"it does not load: {error}\n{_COMPLEX_STACK}") from None
    return str(dolfinx.__version__)


def _petsc() -> str:
    import numpy as np

    from mtfem.solve.stack import PETSc

    scalar, version = np.dtype(PETSc.ScalarType), ".".join(map(str, PETSc.Sys.getVersion()))
    if scalar != np.complex128:
        kind = "real" if scalar.kind == "f" else "single-precision"
        raise _Fault(f"{version} is built for {kind} numbers ({scalar}), and mtfem needs complex128.\n{_COMPLEX_STACK}")
    return f"{version}, scalar type {scalar}"


def _mumps() -> str:
    from mtfem.solve.stack import PETSc

    if not PETSc.Sys.hasExternalPackage("mumps"):
        raise _Fault(f"this PETSc is built without it.\n{_COMPLEX_STACK}")
    return "in PETSc, with METIS" if PETSc.Sys.hasExternalPackage("metis") else "in PETSc, without METIS: 3-D is slower"


def _mpi() -> str:
    from mtfem.solve.stack import MPI

    vendor, version = MPI.get_vendor()
    return f"{vendor} {'.'.join(map(str, version))}"


def _mpirun() -> str:
    if launcher.size() > 1:  # A mismatched one was refused on the way here
        return f"started {launcher.size()} ranks that see each other"
    own, first = launcher.own_mpirun(), shutil.which("mpirun")
    cure = f"Use {own}, or put its folder first on PATH." if own else "Load the MPI that DOLFINx was built with."
    mpirun = first or own
    if mpirun is None:
        raise _Fault(f"none is on PATH, so runs are serial.\n{cure}")
    trial = _try([mpirun, "-n", "2", sys.executable, "-c", _COUNT_RANKS])
    if trial.stdout.count("<2>") == 2:
        return f"{mpirun} starts ranks that see each other" + ("" if first else " (it is not on PATH)")
    if "<1>" in trial.stdout:
        raise _Fault(f"{mpirun} belongs to another MPI: it starts copies that each believe they are alone.\n{cure}")
    raise _Fault(f"{mpirun} could not start two ranks: {_gist(trial)}" + ("" if mpirun == own else f"\n{cure}"))


def _compiler() -> str:
    """The one that FFCx will call to compile the forms."""
    compiler = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    if shutil.which(compiler[0]) is None:
        raise _Fault(
            f"{compiler[0]} is not found, and the forms are compiled at the first run.\n"
            f"Set CC to a compiler that you have, or install one:\n{_install_command()}"
        )
    headers = Path(sysconfig.get_path("include"))
    if not (headers / "Python.h").exists():
        raise _Fault(f"Python.h is not in {headers}.\nInstall Python's headers (python3-dev, or python3-devel).")
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "trial.c")
        source.write_text("#include <Python.h>\n#include <complex.h>\ndouble _Complex unit(void) { return I; }\n")
        trial = _try([*compiler, f"-I{headers}", "-shared", "-fPIC", str(source), "-o", f"{folder}/trial.so"])
    if trial.returncode:
        raise _Fault(f"{compiler[0]} cannot compile: {_gist(trial)}\n{_install_command()}")
    return _try([*compiler, "--version"]).stdout.partition("\n")[0]


def _gmsh() -> str:
    trial = _try([sys.executable, "-c", "import gmsh; gmsh.initialize(); print(gmsh.__version__)"])
    if "ModuleNotFoundError" in trial.stderr:
        raise _Fault("it is not installed.\n`pip install gmsh`, or `conda install -c conda-forge python-gmsh`.")
    if trial.returncode:
        raise _Fault(f"{_gist(trial)}\nIt needs OpenGL and X libraries, even with no screen:\n{_install_command()}")
    return trial.stdout.strip()


def _rendering() -> str:
    version = f"pyvista {metadata.version('pyvista')}"
    if sys.platform == "darwin" or os.environ.get("DISPLAY"):
        return f"{version}, on the screen's OpenGL"
    for library in ("libEGL.so.1", "libOSMesa.so.8"):
        with suppress(OSError):
            ctypes.CDLL(library)
            return f"{version}, without a screen through {library}"
    raise _Fault(f"there is no screen, EGL or OSMesa, so 3-D runs lose their view of the mesh.\n{_install_command()}")


def _install_command() -> str:
    if sys.platform == "darwin":
        return "xcode-select --install"
    lines = Path(__file__).with_name("system-packages.txt").read_text().splitlines()
    manager, packages = next((line for line in lines if shutil.which(line.split()[0])), lines[0]).split(maxsplit=1)
    return f"sudo {manager} install {packages}"


def _try(words: list[str]) -> subprocess.CompletedProcess[str]:
    return subprocess.run(words, stdin=subprocess.DEVNULL, capture_output=True, text=True, errors="replace", timeout=60)


def _gist(trial: subprocess.CompletedProcess[str]) -> str:
    """The line of a failed program's output that most likely names the cause."""
    lines = [line.strip() for line in (trial.stderr + trial.stdout).splitlines() if line.strip("-= \t")]
    errors = [line for line in lines if "error" in line.lower()]
    return errors[-1] if errors else next(iter(lines), f"exit status {trial.returncode}")
