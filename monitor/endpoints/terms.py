"""Phrases that change with what an outcome is. The defaults suit one outcome a patient, measured once."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Terms:
    unit: str = "patient"  # what precision is counted in
    result: str = "a result"  # what a patient needs, to be analysed
    measured: str = "With an outcome"
    awaited: str = "Outcome awaited"
    lost: str = "Withdrew with no outcome"
    lost_briefly: str = "Withdrew, no outcome"
    outcome_date: str = "Outcome date"
    no_withdrawal_data: str = (
        "Withdrawals were not supplied, so anyone who left with no outcome is among those awaited."
    )
    missing: str = "Missing"
    by_site: str = "Enrolment and missing outcomes by site"
    tipping_caption: str = "Tipping point for outcomes missing through withdrawal"
    tipping_note: str = "The missing outcomes move the estimate, but make it no more certain."
    tipping_needs: str = ""
    some_missing: str = "Some outcomes are missing through withdrawal."
    none_missing: str = "No outcome is recorded as missing through withdrawal"
    no_contrast: str = "All its outcomes are identical"
    run_to_the_end: str = "runs to its size"


@dataclass(frozen=True)
class Crossing:
    """A threshold as shown, and whether the probability is now `above` it."""

    threshold: str
    above: bool

    @property
    def crosses(self) -> str:
        return f"The probability {'falls below' if self.above else 'rises above'} {self.threshold}"

    @property
    def holds(self) -> str:
        return f"The probability stays {'above' if self.above else 'below'} {self.threshold}"
