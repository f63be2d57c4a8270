"""One final analysis of some files, with no database."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime

from monitor.analysis.doses import merged
from monitor.common.errors import Problem, refusal, refuse_any
from monitor.common.files import PathLike
from monitor.common.phrasing import option
from monitor.common.progress import Progress, no_progress
from monitor.intake.changes import merge
from monitor.intake.closed import as_shown
from monitor.intake.export import read_exports
from monitor.intake.left_out import Admissions, without_those_left_out
from monitor.intake.sources import file_sources
from monitor.intake.supply import needed_fields, never_supplied
from monitor.protocol.parse import read_protocol
from monitor.protocol.rule import LookRule, Thresholds
from monitor.protocol.views import of_dose
from monitor.protocol.vocabulary import Method, chosen
from monitor.records.data_cut import data_cut
from monitor.records.facts import Facts
from monitor.records.patients import absent_fields
from monitor.reports.influence import influence_warnings
from monitor.result_types.analysis import Analysis
from monitor.service.disagreements import file_queries
from monitor.service.look_analysis import analyse_one_dose
from monitor.service.queries import follow_up_queries, patient_queries
from monitor.service.safety_queries import safety_queries


def analyse(
    protocol: PathLike,
    files: PathLike | Iterable[PathLike],
    *,
    method: str | None = None,
    crosscheck: bool = False,
    progress: Progress = no_progress,
) -> Analysis:
    """Apply the final rule to the files' patients. This unblinds, and leaves no trail."""
    plan = read_protocol(protocol)
    facts = Facts()
    plan = plan.with_method(chosen(Method, method, option("method"))) if method else plan
    exports, problems = read_exports(plan, file_sources(files), progress)
    admissions = Admissions()
    exports, _ = without_those_left_out(plan, facts, exports, admissions)
    changes = merge(plan, facts, exports)
    refuse_any(as_shown(problems + changes.problems, closed=True))
    if not any(export.summary.rows_read for export in exports):
        raise refusal(exports[0].summary.file, "has a header but no rows. Export it again.")
    notices = [notice for export in exports for notice in export.notices]
    notices += [*changes.notices, *map(str, file_queries(plan, facts, exports, admissions))]
    unsupplied = never_supplied(plan, facts)
    if needed := [problem for problem in unsupplied if problem.where in needed_fields(plan)]:
        refuse_any([*(Problem("files", notice) for notice in notices), *needed])
    today = datetime.now(plan.zone).date()
    cut = data_cut(plan, facts, today=today)
    patients = cut.patients
    refuse_any(Problem(name, "no patient with an outcome has it. Supply it.") for name in absent_fields(plan, patients))

    if plan.endpoint.follows_up and not any(patient.analysed for patient in patients):
        refuse_any(Problem("follow-up", str(query)) for query in follow_up_queries(plan, facts))

    rule = LookRule(Thresholds(plan.decision.go, final=True))
    by_dose = {
        dose: analyse_one_dose(of_dose(plan, dose), cut.of_dose(dose), rule, crosscheck=crosscheck)
        for dose in plan.doses
    }
    analysis = merged(plan, cut, by_dose)
    doubts = map(str, (*patient_queries(plan, facts, patients, today), *safety_queries(plan, cut)))
    warnings = (*notices, *map(str, unsupplied), *doubts, *analysis.warnings, *influence_warnings(analysis))
    return replace(analysis, warnings=warnings)
