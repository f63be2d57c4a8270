"""Commands for the portal: serve, and user add, list, disable and reset."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import monitor
from monitor.cli.options import HERE, Folder, Json, Url
from monitor.cli.terminal import say, show, table, warn
from monitor.protocol.vocabulary import Role

if TYPE_CHECKING:
    from monitor.result_types.people import Invited

Name = Annotated[str, Argument(metavar="NAME", help="The name that they log in with.")]
Address = Annotated[
    str | None,
    Option("--url", metavar="URL", help="The portal's address, as people type it. Or set BASKET_MONITOR_URL."),
]


def serve(
    host: Annotated[str, Option("--host", help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, Option("--port", help="The port to listen on.")] = 8000,
    certificate: Annotated[Path | None, Option("--certificate", metavar="FILE", help="For TLS, in PEM.")] = None,
    key: Annotated[Path | None, Option("--key", metavar="FILE", help="The certificate's private key.")] = None,
    behind_proxy: Annotated[bool, Option("--behind-proxy", help="One proxy in front does TLS.")] = False,
    url: Address = None,
    trial: Folder = HERE,
    database: Url = None,
) -> None:
    """Serve the portal, for the committee and everyone else who has an account.

    Example: basket-monitor serve --trial my-trial
    """
    from monitor.access.site import stated_address
    from monitor.web import server

    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s")
    if behind_proxy and not stated_address(url):
        warn("WARNING: without --url, only this machine's own name is accepted as the Host of a request.")
    how = server.Listening(host, port, certificate, key, behind_proxy, url)
    server.serve(trial, database, how, lambda address: print(f"Serving {address}", flush=True))


def add(
    name: Name,
    role: Annotated[Role, Option("--role", help="What they may do.")],
    printed_name: Annotated[str, Option("--name", metavar="PRINTED NAME", help="As a signature shows it.")],
    email: Annotated[str | None, Option("--email", metavar="ADDRESS", help="For notices of a release.")] = None,
    url: Address = None,
    trial: Folder = HERE,
    database: Url = None,
    as_json: Json = False,
) -> None:
    """Give someone an account, and print the link by which they take it up.

    Example: basket-monitor user add chair --role chair --name "The Chair"
    """
    where = monitor.Trial(trial, database=database)
    show(
        monitor.add_user(where, name, role=role, printed_name=printed_name, email=email, url=url), as_json, _print_link
    )


def _print_link(invited: "Invited") -> None:
    say(f"For {invited.name} ({invited.role}) alone. It works once, until {invited.expires:%Y-%m-%d %H:%M} UTC:")
    say(f"  {invited.invitation}")


def list_users(trial: Folder = HERE, database: Url = None, as_json: Json = False) -> None:
    """List everyone who has, or has had, an account.

    Example: basket-monitor user list
    """
    people = monitor.list_users(monitor.Trial(trial, database=database))
    rows = [(one.name, one.printed_name, one.role, one.standing, one.email or "") for one in people]
    show({"users": people}, as_json, lambda _: table(("Name", "Printed name", "Role", "Standing", "Email"), rows))


def disable(name: Name, trial: Folder = HERE, database: Url = None, as_json: Json = False) -> None:
    """End someone's access, at once and for good.

    Example: basket-monitor user disable chair
    """
    person = monitor.disable_user(monitor.Trial(trial, database=database), name)
    show(person, as_json, lambda _: say(f"Disabled {person.name}."))


def reset(name: Name, url: Address = None, trial: Folder = HERE, database: Url = None, as_json: Json = False) -> None:
    """End someone's password, second factor and logins, and print a new link.

    Example: basket-monitor user reset chair
    """
    show(monitor.reset_user(monitor.Trial(trial, database=database), name, url=url), as_json, _print_link)
