"""Surveys in other programs' files, told apart by their content. Private."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from mtfem.errors import InputError
from mtfem.io.surveys import common, edi, emtfxml, mare2dem, modem
from mtfem.io.text import read_text
from mtfem.model.survey import Sounding, Survey

_FORMATS = (emtfxml, edi, modem, mare2dem)


def is_survey(text: str) -> bool:
    return any(kind.recognises(text) for kind in _FORMATS)


def read_survey(paths: Sequence[Path]) -> Survey:
    """All the sites of EDI, EMTF XML, ModEM and MARE2DEM files, under distinct names."""
    surveys = [_read(path) for path in paths]
    framed = [(path, survey) for path, survey in zip(paths, surveys, strict=True) if survey.soundings[0].x is not None]
    for path, survey in framed[1:]:
        if (survey.origin, survey.strike) != (framed[0][1].origin, framed[0][1].strike):
            raise InputError(f"{path} has another origin or strike than {framed[0][0]}. Use one of them.")
    sources: dict[str, list[str]] = {}
    for path, survey in zip(paths, surveys, strict=True):
        for note in survey.notes:
            sources.setdefault(note, []).append(path.name)
    notes = [f"{_some(names)}: {note}." for note, names in sources.items()]
    soundings = _named(surveys, notes)
    frame = framed[0][1] if framed else surveys[0]
    return Survey(soundings, frame.origin, frame.strike, tuple(notes))


def _read(path: Path) -> Survey:
    text = "\n".join(read_text(path).splitlines())
    for kind in _FORMATS:
        if kind.recognises(text):
            try:
                with np.errstate(all="ignore"):  # What overflows becomes a missing value
                    survey = kind.read(text, str(path))
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
            return replace(survey, notes=survey.notes + _doubts(survey))
    raise InputError(f"{path} is not an EDI, EMTF XML, ModEM or MARE2DEM data file. Leave it out, or export it as one.")


def _doubts(survey: Survey) -> tuple[str, ...]:
    """The commonest fault of a file is a sign that its writer did not state."""
    impedances = np.concatenate([site.transfer[:, [0, 1], [1, 0]] * [1, -1] for site in survey.soundings]).ravel()
    known = impedances[np.isfinite(impedances)]
    if len(known) > 3 and np.mean(known.real * known.imag < 0) > 0.8:
        return ("the phases are those of exp(-iωt), which the file does not state; they are read as they stand",)
    if len(known) > 3 and np.mean((known.real < 0) & (known.imag < 0)) > 0.4:
        return ("the phases are 180° from the usual, as if a sensor were reversed; they are read as they stand",)
    return ()


def _named(surveys: list[Survey], notes: list[str]) -> tuple[Sounding, ...]:
    """A file of one site gives its own name to a site whose name is absent or repeated."""
    sites = [site for survey in surveys for site in survey.soundings]
    alone = [len(survey.soundings) == 1 for survey in surveys for _ in survey.soundings]
    counts = Counter(site.name for site in sites)
    wishes = [
        Path(site.source).stem if single and (counts[site.name] > 1 or not site.name) else site.name
        for site, single in zip(sites, alone, strict=True)
    ]
    names = common.distinct(wishes)
    if changed := [name for name, site in zip(names, sites, strict=True) if name != site.name]:
        notes.append(f"Sites whose names are absent or repeated are renamed: {_some(changed)}.")
    anywhere = {site.name: name for site, name in zip(sites, names, strict=True)}
    in_file = {(site.source, site.name): name for site, name in zip(sites, names, strict=True)}
    named = []
    for site, name in zip(sites, names, strict=True):
        base = site.magnetic_from and in_file.get((site.source, site.magnetic_from), anywhere.get(site.magnetic_from))
        if site.magnetic_from and not base:
            raise InputError(f"{site.source}: its H is that of site {site.magnetic_from}. Add that site's file.")
        named.append(replace(site, name=name, magnetic_from=base))
    return tuple(named)


def _some(names: list[str]) -> str:
    return ", ".join(names[:3]) + (f" and {len(names) - 3} more" if len(names) > 3 else "")
