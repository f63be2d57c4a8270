"""How messages name options and commands in the portal, where there are forms and no terminal."""

from monitor.common.phrasing import Phrasing

_FIELDS = {
    "reason": "a reason",
    "met_on": "the meeting's date",
    "supersede": 'a tick at "Replace the stop"',
    "withdraw_modify": 'the tick at "Withdraw the advice to modify"',
    "final": '"The final look"',
    "look": "that look's own form",
}
_TERMINAL = Phrasing()


class _Field(str):
    """A form's words for an option. It keeps the option's name, for when it turns out to be part of a command."""

    name: str


class FormPhrasing(Phrasing):
    def option(self, name: str) -> str:
        field = _Field(_FIELDS.get(name, name.replace("_", " ")))
        field.name = name
        return field

    def closed_rows(self) -> str:
        return "by uploading the same file"

    def due_work(self) -> str:
        return "It is done automatically: reload this page in a few minutes. If it stays, tell the trial's operator."

    def command(self, name: str, *arguments: str) -> str:
        options = {one.name for one in arguments if isinstance(one, _Field)}
        # The form's final look ends the whole trial, so it must never stand in for one subtrial's.
        if name == "look" and options <= {"final", "reason"}:
            return 'the statistician\'s "Ask for a look"' + (f", with {_FIELDS['final']}" if "final" in options else "")
        typed = (_TERMINAL.option(one.name) if isinstance(one, _Field) else one for one in arguments)
        return f"the operator's {_TERMINAL.command(name, *typed)}"
