"""Decides in which files an entry point's machine code is kept.

A file's name has hashes of all that the code depends on. So it is never stale, a folder of them can be moved or shared,
and processes that compile at the same time never write different code to one file.
"""

from __future__ import annotations

import hashlib
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import FunctionType
from typing import Any, ClassVar

import llvmlite.binding
import numba

from rtsdsl.base.jit._fingerprint import fingerprint
from rtsdsl.base.resources import cache_folder

_SUFFIXES = (".nbi", ".nbc")
_PYTHON = "py{}{}".format(*sys.version_info)


class CacheFiles:
    """The files of one entry point, for one signature and processor. To numba it is a *cache locator*."""

    _offered: ClassVar[list[CacheFiles]] = []

    def __init__(self, function: FunctionType, signature: tuple[Any, ...]) -> None:
        self._function, self._py_file = function, function.__code__.co_filename
        self._source = fingerprint(function)[:16]
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        variant = (function.__module__, [str(each) for each in signature], enclosed, numba.__version__, _target())
        self._key = f"{self._source}-{hashlib.sha256(repr(variant).encode()).hexdigest()[:16]}"
        self._beside_source = Path(self._py_file).parent / "__pycache__"
        # Code that was compiled ahead serves even where nothing can be written.
        filled = next((folder for folder in self._folders() if len(self._files_in(folder)) >= 2), None)
        self.exist = filled is not None
        self.folder = filled or next(filter(_is_writable, self._folders()), None)

    @property
    def root(self) -> Path | None:
        """The folder, or for files that lie beside their source, that of the whole package."""
        if self.folder == self._beside_source:
            return Path(sys.modules[self._function.__module__.partition(".")[0]].__file__ or "").parent
        return self.folder

    def _folders(self) -> Iterator[Path]:
        yield Path(numba.config.CACHE_DIR) / "rtsdsl" if numba.config.CACHE_DIR else self._beside_source
        if own := cache_folder():
            yield own / "compiled"

    def _files_in(self, folder: Path) -> list[Path]:
        """Numba writes an index and then the code, each under another suffix until it is whole."""
        try:
            return [folder / name for name in os.listdir(folder) if self._key in name and name.endswith(_SUFFIXES)]
        except OSError:
            return []

    def dispatcher(self, **options: Any) -> Any:
        """Give the function to numba with these options, so that it keeps its code in these files and in no others."""
        if self.folder is not None:
            before = getattr(numba.config, "CACHE_LOCATOR_CLASSES", "")
            numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{CacheFiles.__name__}"
            self._offered[:] = [self]
            try:
                with suppress(RuntimeError):
                    dispatcher = numba.njit(self._function, cache=True, **options)
                    if not self._offered:
                        return dispatcher
            finally:
                numba.config.CACHE_LOCATOR_CLASSES = before
        # Nothing can be written, or this numba did not ask for the locator. A stale cache is worse than none.
        return numba.njit(self._function, **options)

    def discard(self) -> None:
        """Delete the files. If that is not allowed, do without a cache."""
        try:
            for path in self._files_in(self.folder) if self.folder else ():
                path.unlink()
        except OSError:
            self.folder = None

    def discard_outdated(self) -> None:
        """Delete what earlier versions of the function left. Other installations may need those in a shared folder."""
        if self.folder == self._beside_source:
            with suppress(OSError):
                for path in self.folder.glob(f"{Path(self._py_file).stem}.{self._function.__name__}-*.{_PYTHON}*.nb?"):
                    if self._source not in path.name:
                        path.unlink()

    # What numba asks of a locator.

    @classmethod
    def from_function(cls, function: FunctionType, source_file: str) -> CacheFiles | None:
        return cls._offered.pop() if cls._offered and cls._offered[0]._function is function else None

    def get_cache_path(self) -> str:
        return str(self.folder)

    def ensure_cache_path(self) -> None:
        pass

    def get_disambiguator(self) -> str:
        return self._key

    def get_source_stamp(self) -> str:
        return self._key


def processor_name() -> str:
    """LLVM's name for the type of processor that numba compiles for."""
    return str(numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name())


def _target() -> tuple[object, ...]:
    """The processor that numba compiles for, and the setting that makes it check indexes."""
    config, llvm = numba.config, llvmlite.binding
    features = config.CPU_FEATURES
    if features is None:
        with suppress(RuntimeError):  # LLVM cannot tell them on every system
            features = llvm.get_host_cpu_features().flatten()
    processor = (llvm.get_process_triple(), processor_name(), features, config.ENABLE_AVX)
    return _PYTHON, *processor, bool(config.BOUNDSCHECK)


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
