"""Reading reports and letters. Whatever is not open is in the trail before it is handed over."""

from dataclasses import dataclass
from datetime import date, datetime

from monitor.access.handle import Trial, account_of, may, reading, require, writing
from monitor.access.people import people_in
from monitor.access.principal import Right
from monitor.access.roles import RIGHTS
from monitor.common.errors import Forbidden, Problem
from monitor.protocol.vocabulary import Act
from monitor.reports import wording
from monitor.result_types.people import Person, Signature, Standing
from monitor.service.publishing import letter_is_owed
from monitor.service.signatures import Documents, Kind, Version
from monitor.store.chain import sha256
from monitor.store.reader import Reader, altered

_TO_READ = {Kind.OPEN: Right.READ_OPEN_REPORTS, Kind.CLOSED: Right.READ_RELEASED, Kind.LETTER: Right.READ_LETTERS}
_TO_READ_UNSIGNED = {
    Kind.OPEN: Right.READ_OPEN_REPORTS,
    Kind.CLOSED: Right.READ_CLOSED,
    Kind.LETTER: Right.SIGN_LETTERS,
}


@dataclass(frozen=True)
class Entry:
    """The version of a document that this person gets. It is `outdated` where a later one awaits its signature.

    `replaced_by` is the look of a later letter that this person may read. `earlier_released` is the look of the
    version that readers get while this one, the newest, is unsigned.
    """

    path: str
    sha256: str
    signature: Signature | None
    outdated: bool
    replaced_by: int | None
    earlier_released: int | None
    read: bool = False


@dataclass(frozen=True)
class LookEntry:
    """A look, with those of its documents that this person may read. `answered` is by any decision."""

    number: int
    title: str
    cut_off: date
    documents: dict[Kind, Entry]
    answered: bool


@dataclass(frozen=True)
class Reading:
    person: Person
    first_at: datetime | None


def not_available(what: str) -> Forbidden:
    return Forbidden([Problem(what, "is not available.")])


def _version_for(trial: Trial, documents: Documents, kind: Kind, look: int, released: bool = False) -> Version | None:
    if not may(trial, _TO_READ[kind]):
        return None
    return documents.latest(kind, look, signed=released or not may(trial, _TO_READ_UNSIGNED[kind]))


def _entry(documents: Documents, kind: Kind, version: Version, letter_owed: bool, read: bool = False) -> Entry:
    series = documents.series(kind, version.look)
    later = series[series.index(version) + 1 :]
    outdated = bool(later) and later[-1].signature is None
    if kind is Kind.LETTER and letter_owed:
        outdated = True
    # Whoever reads a signed version may be someone who must not learn of an unsigned one's look.
    replacements = [one for one in later if one.signature or not version.signature]
    released = [one for one in series if one.signature]
    return Entry(
        path=version.page.path,
        sha256=version.page.sha256,
        signature=version.signature,
        outdated=outdated,
        replaced_by=replacements[-1].look if replacements else None,
        earlier_released=released[-1].look if released and not (version.signature or later) else None,
        read=read,
    )


def first_readings(log: Reader) -> dict[tuple[str, str], datetime]:
    """By person and document."""
    first: dict[tuple[str, str], datetime] = {}
    for event in log.events(Act.VIEWING):
        said = event.details
        if said.get("reader"):
            first.setdefault((said["reader"], said["document"]), event.time)
    return first


def list_documents(trial: Trial) -> list[LookEntry]:
    """Newest first."""
    require(trial, Right.READ_OPEN_REPORTS)
    entries = []
    with reading(trial) as log:
        documents = Documents(log)
        readings = first_readings(log)
        letter_owed = letter_is_owed(log)
        answered = {event.details["look"] for event in log.events(Act.DECISION)}
        for summary in reversed(log.look_summaries()):
            number = summary.look
            look = log.completed_look(number).look
            own = {
                kind: _entry(documents, kind, version, letter_owed, (account_of(trial), version.page.path) in readings)
                for kind in Kind
                if (version := _version_for(trial, documents, kind, number))
            }
            cut_off = wording.cut_off(look, log.protocol(look.protocol_version))
            entries.append(LookEntry(number, wording.look_title(number, look), cut_off, own, number in answered))
    return entries


def read_document(
    trial: Trial, kind: Kind, look: int, *, download: bool = False, released: bool = False
) -> tuple[Entry, str]:
    """With its text, as it was issued. With `released`, a signer gets the version that others do."""
    require(trial, _TO_READ[kind])
    with reading(trial) as log:
        documents = Documents(log)
        version = _version_for(trial, documents, kind, look, released)
        if version is None:
            raise not_available(kind.subject(look))
        text = log.page_text(version.page)
        entry = _entry(documents, kind, version, letter_is_owed(log))
    if sha256(text) != version.page.sha256:
        raise altered(f"The stored copy of {version.page.path}")
    if kind is not Kind.OPEN:
        what = "the letter" if kind is Kind.LETTER else "the closed report"
        content = {"what": what, "look": look, "document": version.page.path, "download": download}
        with writing(trial) as writer:
            writer.append(Act.VIEWING, {**content, "reader": account_of(trial)})
    return entry, text


def letter_to_sign(log: Reader) -> int | None:
    """The look whose letter has the decisions as they now stand, if that letter has been written."""
    decisions = log.decisions()
    return decisions[-1].look if decisions and not letter_is_owed(log) else None


def released_report(log: Reader, look: int) -> Version:
    """The closed report that the committee gets. Until one is signed, the look is not theirs to know of."""
    version = Documents(log).latest(Kind.CLOSED, look, signed=True)
    if version is None:
        raise not_available(Kind.CLOSED.subject(look))
    return version


def readers_of(trial: Trial, look: int) -> list[Reading]:
    """The committee, and when each first opened the released version of a closed report."""
    require(trial, Right.SEE_READERS)
    with reading(trial) as log:
        version = released_report(log, look)
        readings = first_readings(log)
        return [Reading(one, readings.get((one.name, version.page.path))) for one in committee(log)]


def committee(log: Reader) -> list[Person]:
    """Those who wait for a report's release."""
    return [
        person
        for person in people_in(log).values()
        if person.standing in (Standing.INVITED, Standing.ACTIVE)
        and RIGHTS[person.role] & {Right.READ_RELEASED, Right.READ_CLOSED} == {Right.READ_RELEASED}
    ]
