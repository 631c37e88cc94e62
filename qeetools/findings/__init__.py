"""Every check in one table, and the one way in which what a check finds reaches the user.

Warnings, `diagnose()`, the report and the manual's list of warnings all come from `CHECKS`.
"""

import math
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from pathlib import Path
from types import FrameType

from qeetools.findings import analyses
from qeetools.findings.check import Check
from qeetools.findings.files import FILES
from qeetools.findings.marking import MARKING

SECTIONS = {
    "About the files": FILES,
    "About the design": analyses.DESIGNS,
    "About the units at a level": analyses.WEIGHTS,
    "About dependence": analyses.DEPENDENCE,
    "About an interval or a test": analyses.RESULTS,
    "About the command, and marking": analyses.COMMAND | MARKING,
}
CHECKS = {code: check for section in SECTIONS.values() for code, check in section.items()}

_PACKAGE = str(Path(__file__).parents[1] / "_")[:-1]


@dataclass(frozen=True)
class Finding:
    """What one check found."""

    code: str
    message: str
    status: str = "serious"  # or "caution", "ok", or "not judged" where no value is a fault
    level: str = ""  # the exposure level that it is about
    value: float = math.nan  # what was measured
    noted: bool = False  # whether results repeat it as a note, although it is no warning

    @property
    def check(self) -> Check:
        return CHECKS[self.code]

    @property
    def title(self) -> str:
        return self.check.title or self.code.replace("-", " ")

    @property
    def warns(self) -> bool:
        return self.status == "serious" and self.check.severity == "warning"


# Context variables belong to one thread, where the filters of `warnings` are shared by all.
_RECORDS: ContextVar[tuple[list[Finding], ...]] = ContextVar("records", default=())
_SILENT: ContextVar[bool] = ContextVar("silent", default=False)


def found(
    code: str, fact: str, way_out: str | None = None, *, level: str = "", value: float = math.nan
) -> Finding:
    """What the check with this code has found, followed by its way out."""
    check = CHECKS[code]
    message = f"{fact} {check.way_out if way_out is None else way_out}".strip()
    status = "serious" if check.severity == "warning" else "caution"
    return Finding(code, message, status, level, float(value))


def measured(
    code: str,
    value: float,
    fact: str,
    way_out: str | None = None,
    *,
    level: str = "",
    caution: object = False,
    serious: object = False,
) -> Finding:
    """A measurement, which carries its way out only if it is `serious` or calls for `caution`."""
    if serious or caution:
        finding = found(code, fact, way_out, level=level, value=value)
        return finding if serious else replace(finding, status="caution")
    judged = CHECKS[code].way_out if way_out is None else way_out
    return Finding(code, fact, "ok" if judged else "not judged", level, float(value))


def report(code: str, fact: str, way_out: str | None = None) -> None:
    """Tell the user at once what the check with this code has found."""
    issue([found(code, fact, way_out)])


def issue(findings: Iterable[Finding]) -> list[Finding]:
    """Record the findings that call for attention, and raise each warning at the user's line."""
    kept = [finding for finding in findings if finding.status in ("serious", "caution")]
    for record in _RECORDS.get():
        record.extend(kept)
    for finding in {each.message: each for each in kept if each.warns}.values():
        if not _SILENT.get():
            warning = finding.check.category(finding.message)
            warning.code = finding.code
            warnings.warn(warning, stacklevel=_first_frame_outside())
    return kept


def messages(findings: Iterable[Finding]) -> list[str]:
    """The text of each warning among the findings, once."""
    return list(dict.fromkeys(finding.message for finding in findings if finding.warns))


def sentences(findings: list[Finding]) -> list[str]:
    """The findings that call for attention, the serious ones first."""
    said = [
        f"{status.capitalize()}: {finding.message}"
        for status in ("serious", "caution")
        for finding in findings
        if finding.status == status
    ]
    return list(dict.fromkeys(said)) or ["No check calls for attention."]


@contextmanager
def recording() -> Iterator[list[Finding]]:
    """A list of what is found inside, so that a result can carry it."""
    record: list[Finding] = []
    token = _RECORDS.set((*_RECORDS.get(), record))
    try:
        yield record
    finally:
        _RECORDS.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Show no warning inside, on this thread alone. Results made inside keep theirs."""
    silent = _SILENT.set(True)
    records = _RECORDS.set(())
    try:
        yield
    finally:
        _RECORDS.reset(records)
        _SILENT.reset(silent)


def _first_frame_outside() -> int:
    frame: FrameType | None = sys._getframe(1)
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level += 1
    return level
