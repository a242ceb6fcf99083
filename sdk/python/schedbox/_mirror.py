"""A rejected job leaves the host's table with no event, so the `SortedTable` that mirrors it must be told."""

from typing import Any

# The lists of the `SortedTable` that is in use, front first.
ids: list[int] = []
ranks: list[tuple[bool, Any, int]] = []


def forget(job_id: int) -> None:
    if job_id in ids:
        position = ids.index(job_id)
        del ranks[position], ids[position]
