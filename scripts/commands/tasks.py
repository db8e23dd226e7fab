"""`battery-env tasks`."""

from ..request import Request
from ..terminal import Result


def tasks(request: Request) -> Result:
    """List the named tasks."""
    from baselines.reports.tasks import task_summary, task_table
    from battery_env.tasks import TASKS

    return Result({"tasks": [task_summary(each) for each in TASKS.values()]}, [task_table()])
