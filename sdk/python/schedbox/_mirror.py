"""A rejected job leaves the host's table with no event, so the `SortedTable` that mirrors it must be told."""

from collections.abc import Callable


def _no_table(job_id: int) -> None:
    pass


forget: Callable[[int], None] = _no_table
