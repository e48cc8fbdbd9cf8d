"""Errors whose cause can be told apart from their advice, as a table for a paper needs."""

from rdwald._exceptions import RDError


def advised(cause: str, advice: str, kind: type[RDError] = RDError) -> RDError:
    """Return an error that gives its cause, and then says what to do."""
    error = kind(f"{cause} {advice}".rstrip())
    vars(error).update(_cause=cause, _advice=advice)
    return error


def cause_of(error: RDError) -> str:
    """Return an error's message without its advice."""
    return str(vars(error).get("_cause", error))


def placed(place: str, error: RDError, advice: str = "", kind: type[RDError] = RDError) -> RDError:
    """Return ``error`` with its place, such as its group, in front, and with any further advice."""
    both = f"{vars(error).get('_advice', '')} {advice}".strip()
    return advised(place + cause_of(error), both, kind)
