"""How reports speak of a continuous endpoint."""

import math
from collections.abc import Mapping, Sequence

from monitor.common.numbers import mean_and_sd, significant
from monitor.common.tables import Table
from monitor.endpoints.interface import Observed, OutcomesByArm, Wording
from monitor.endpoints.terms import Crossing
from monitor.result_types.analysis import PLAUSIBLE_SHIFT, SubtrialResult, TippingPoint


class ContinuousWording(Wording):
    unnamed = "the outcome"

    def effect_name(self) -> str:
        units = self.protocol.endpoint.units
        return f"Difference in {self.outcome}" + (f" ({units})" if units else "")

    def claim(self, subtrial: str) -> str:
        margin = self.comparison(subtrial).margin
        amount = f"{abs(margin):.12g}{self.benefit_units()}"
        if margin < 0:
            return f"treatment is no more than {amount} worse than control in {self.outcome}"
        moves = "raises" if self.protocol.endpoint.better == "higher" else "lowers"
        return f"treatment {moves} {self.outcome}" + (f" by more than {amount}" if margin else "")

    def benefit_units(self) -> str:
        units = self.protocol.endpoint.units
        return f" {units}" if units else ""

    def codes(self) -> list[str]:
        baseline = self.protocol.endpoint.change_from
        return [f"analysed as the change from {baseline}"] if baseline else []

    def assumption(self) -> str:
        return f"residual SD {self.protocol.endpoint.sd:g}"

    def assumption_observed(self, results: Sequence[SubtrialResult], chance: float) -> Observed | None:
        """s^2 = sum(f_k s_k^2) / f, where f s^2 / sigma^2 is chi-squared on f = sum(f_k) degrees of freedom."""
        from scipy.special import chdtri

        coefficients = 2 + len(self.protocol.endpoint.adjusted_for)
        freedom = 0
        squares = 0.0
        for result in results:
            if result.residual_sd and not result.identical_outcomes and result.analysed > coefficients:
                freedom += result.analysed - coefficients
                squares += (result.analysed - coefficients) * result.residual_sd**2
        if not freedom:
            return None
        divisors = (freedom, chdtri(freedom, chance / 2), chdtri(freedom, 1 - chance / 2))
        return Observed(*(math.sqrt(squares / divisor) for divisor in divisors))

    def observed(self, outcomes: OutcomesByArm) -> str:
        return ""

    def outcomes_table(self, outcomes: Mapping[str, OutcomesByArm]) -> Table:
        rows = [
            [name, f"{len(treated):,}", mean_and_sd(treated), f"{len(controls):,}", mean_and_sd(controls)]
            for name, (treated, controls) in outcomes.items()
        ]
        head = ["Subtrial", "Treated", "Mean (SD)", "Controls", "Mean (SD)"]
        return Table("Outcomes by arm", head, rows, "As observed, with no adjustment or borrowing.")

    def tipping_point(self, point: TippingPoint, crossing: Crossing) -> str:
        if point.shift is None:
            furthest = significant(PLAUSIBLE_SHIFT * self.protocol.endpoint.planning_sd) + self.benefit_units()
            return f"{crossing.holds} with any shift in the missing outcomes of up to {furthest}."
        if point.shift == 0:
            return f"{crossing.crosses} even if the missing patients did just as the rest of their arm."
        shifts = []
        if point.missing_treatment:
            shifts.append(f"the missing treated patients did {'better' if point.shift > 0 else 'worse'}")
        if point.missing_control:
            shifts.append(f"the missing controls did {'worse' if point.shift > 0 else 'better'}")
        amount = significant(abs(point.shift)) + self.benefit_units()
        return f"{crossing.crosses} if {' and '.join(shifts)} than the rest of their arm by {amount}."
