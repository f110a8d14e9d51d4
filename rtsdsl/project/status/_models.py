"""Finds the models of a project folder, and tells them from the files that they include."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from rtsdsl.base.errors import ModelError
from rtsdsl.language.files import ModelFiles
from rtsdsl.language.loading import CheckedModel
from rtsdsl.project import layout
from rtsdsl.project.options import CommandOptions

_INCLUDE = re.compile(r'^[ \t]*include\s*"([^"\n\0]+)"', re.MULTILINE)


@dataclass(frozen=True)
class ProjectModel:
    """A model file of a project. It has either its checked model or the error that checking gave."""

    path: Path
    # The SHA-256 of each file that was read, or "" for one that could not be.
    files: Mapping[Path, str]
    model: CheckedModel | None
    error: str | None = None


def models_of(project: Path, options: CommandOptions, given: CheckedModel | None = None) -> list[ProjectModel]:
    """Loads the models in the top folder, by name. `given` is one that the caller has loaded in its own way."""
    paths = filter(layout.is_model, layout.top_level_files(project))
    loaded = {path: _loaded(path, options) for path in paths if given is None or path != given.path}
    if given:
        loaded[given.path] = ProjectModel(given.path, given.files, given)
    reads = {os.path.realpath(path): set(map(os.path.realpath, _included(each))) for path, each in loaded.items()}

    def is_included(path: Path) -> bool:
        # Files that include each other are models, so that their error is seen.
        own = os.path.realpath(path)
        return any(own in theirs and other not in reads[own] for other, theirs in reads.items())

    return [
        each
        for path, each in sorted(loaded.items())
        if (given and each.model is given) or not is_included(path) or _stands_alone(each)
    ]


def _loaded(path: Path, options: CommandOptions) -> ProjectModel:
    files = ModelFiles()
    try:
        model = options.load_model(path, files=files)
        model.system(options.scenario)
    except ModelError as error:
        return ProjectModel(path, files.hashes, None, str(error))
    return ProjectModel(path, model.files, model)


def _included(loaded: ProjectModel) -> Sequence[Path]:
    """The file itself too. A syntax error must not turn what a model includes into models, so its text is searched."""
    paths = [loaded.path, *loaded.files]
    if loaded.error:
        for path in paths:
            with suppress(ModelError):
                named = (path.parent / name.replace("\\", "/") for name in _INCLUDE.findall(ModelFiles().text(path)))
                paths += {Path(os.path.realpath(each)) for each in named} - set(paths)
    return paths


def _stands_alone(loaded: ProjectModel) -> bool:
    """Whether it checks by itself and declares a task. One that has a report did so once."""
    if loaded.model is None:
        return (layout.reports_folder(loaded.path.parent) / layout.page_name(loaded.path)).exists()
    return any(task.place.file == str(loaded.path) for system in loaded.model.systems.values() for task in system.tasks)
