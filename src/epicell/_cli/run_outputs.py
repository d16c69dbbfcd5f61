"""What `run` writes besides its tables. A checkpoint keeps this, so that `resume` does the same."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import epicell
from epicell import InputError, Message

_RESULT_SUFFIXES = (".csv", ".nc", ".html")


@dataclass(frozen=True)
class RunOutputs:
    """Paths are relative to the output folder, so that `resume` can be given from anywhere."""

    lang: str = "en"
    report: bool = True
    animate: str | None = None
    cdpp_log: str | None = None

    def with_files(
        self,
        folder: Path,
        engine: str,
        animate: Path | None,
        cdpp_log: Path | None,
        *,
        has_places: bool,
    ) -> Self:
        """Add the extra files, and refuse now one that could not be written after the run."""
        traits = epicell.engines().get(engine)
        if animate and traits and not (traits["has_individuals"] or has_places):
            code = "api.equations-have-no-map" if traits["solves_equations"] else "api.no-map"
            raise InputError(Message(code, "--animate"))
        if animate and animate.suffix.lower() != ".gif":
            raise InputError(Message("api.not-a-gif", f"--animate {animate}"))
        animation, log = (
            os.path.relpath(path.resolve(), folder.resolve()) if path else None
            for path in (animate, cdpp_log)
        )
        is_like_result = cdpp_log and cdpp_log.suffix.lower() in _RESULT_SUFFIXES
        # The command has reserved both, so their folders exist.
        if cdpp_log and is_like_result and cdpp_log.parent.samefile(folder):
            raise InputError(Message("api.log-like-result", f"--cdpp-log {cdpp_log}"))
        return replace(self, animate=animation, cdpp_log=log)

    def write(self, result: "epicell.Result", folder: Path) -> list[Path]:
        """Save a result with all that was asked for, and return the files."""
        files = result.save(folder, report=self.report, lang=self.lang)
        if self.animate:
            files.append(result.animate(_from_here(folder, self.animate), lang=self.lang))
        if self.cdpp_log:
            files.append(result.write_cdpp_log(_from_here(folder, self.cdpp_log)))
        return files


def _from_here(folder: Path, name: str) -> Path:
    return Path(os.path.relpath(folder.resolve() / name))
