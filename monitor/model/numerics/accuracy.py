"""What is said in place of a number that cannot be trusted."""

from monitor.common.errors import NotComputable


def inaccurate(what: str) -> NotComputable:
    return NotComputable(
        f"No result is given, because {what} cannot be computed accurately. This happens when the data lie far outside "
        "what the priors allow. Check the outcomes for errors, endpoint.sd against their spread, and model.scale."
    )
