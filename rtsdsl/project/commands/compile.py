"""Does the work of `compile`, which fills the caches that a first use would otherwise wait for."""

from __future__ import annotations

from rtsdsl.base.jit import Compilation, compile_package
from rtsdsl.base.progress import Progress
from rtsdsl.language.loading import check_tolerance
from rtsdsl.project.options import CommandOptions
from rtsdsl.report.html import compile_templates


def compile_everything(options: CommandOptions, progress: Progress) -> Compilation:
    """Fills the caches of machine code, of the parser's tables and of the templates."""
    compilation = compile_package("rtsdsl", options.jobs, progress)
    check_tolerance("0", "compile")  # to parse anything is to build the parser
    compile_templates()
    return compilation
