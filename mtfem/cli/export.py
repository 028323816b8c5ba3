"""`mtfem export`: a run's responses in other programs' formats."""

from pathlib import Path
from typing import Any

from mtfem.cli.messages import DONE, complain, counted, say
from mtfem.stored import load_result


def export(folder: Path, to: str, **floors_and_noise: Any) -> int:
    result = load_result(folder)
    files = result.export(folder, to, **floors_and_noise)
    say(f"Wrote {files[0]}" if len(files) == 1 else f"Wrote {counted(len(files), 'file')} into {folder / to}")
    for shortfall in result.shortfalls:
        complain(f"mind that the run missed its tolerance. {shortfall}")
    return DONE
