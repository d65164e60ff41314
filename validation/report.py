"""What a section hands to the page."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from matplotlib.figure import Figure

from validation.checks import Check, Verdict
from validation.published import Keys


@dataclass(frozen=True)
class Claim:
    """A statement of the paper, what we find, and the rows that decide between them."""

    subject: str
    paper: str
    ours: str
    checks: Sequence[Check]

    @property
    def verdict(self) -> Verdict:
        """The worst of its rows."""
        found = {check.verdict for check in self.checks} - {Verdict.WITHIN, Verdict.SHOWN}
        return max(found, key=lambda verdict: verdict.severity, default=Verdict.AGREES)


def largest_z(checks: Sequence[Check]) -> str:
    scores = [abs(check.z) for check in checks if check.z is not None]
    return f"{len(scores)} values, at most {max(scores, default=0):.1f}σ from exact"


def quality(case: str, chi_squared: float, freedom: float) -> str:
    """How well a fit describes its points."""
    degrees = "degree" if freedom == 1 else "degrees"
    return f"{case}: χ² = {chi_squared:.1f} for {round(freedom, 1):g} {degrees} of freedom."


@dataclass(frozen=True)
class Report:
    title: str
    text: str
    checks: list[Check]
    figure: Figure | None = None
    remarks: list[str] = field(default_factory=list)  # a list below the table
    claims: list[Claim] = field(default_factory=list)

    @property
    def failures(self) -> list[Check]:
        return [check for check in self.checks if check.verdict.fails]

    @property
    def status(self) -> str:
        verdicts = [check.verdict for check in self.checks]
        counts = (f"{v.markdown}: {verdicts.count(v)}" for v in Verdict if v in verdicts)
        return "; ".join(counts)


def describe(job: Keys) -> str:
    """A job in a few words. The masses are named unless they are the paper's usual 1.5 and 0.5."""

    def listed(values: object, glue: str = ", ") -> str:
        entries = values if isinstance(values, list | tuple) else [values]
        return glue.join(f"({listed(x)})" if isinstance(x, list) else f"{x:g}" for x in entries)

    parts = [f"L = {listed(job['shape'], '×')}"]
    parts += [listed(job["particles"], "+")] if "particles" in job else []
    masses = list(job.get("mass", (1.5, 0.5)))
    parts += [f"m = {listed(masses)}"] if masses != [1.5, 0.5] else []
    symbols = {
        "hopping": "t",
        "U": "U",
        "neighbour_U": "W",
        "falloff": "p",
        "beta": "β",
        "mu": "μ",
        "epsilon": "ε",
        "trap": "ω",
    }
    parts += [f"{symbol} = {listed(job[key])}" for key, symbol in symbols.items() if key in job]
    parts += [job[key] for key in ("lattice", "boundary") if job.get(key, "periodic") != "periodic"]
    if (kinds := job.get("statistics", "boson")) != "boson":
        parts.append(f"{kinds}s" if isinstance(kinds, str) else " + ".join(kinds))
    return "; ".join(parts)
