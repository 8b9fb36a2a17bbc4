"""A Celery worker, and its callers. scenarios_test.go describes the arguments."""

import sys
import time
from collections.abc import Callable

from celery import Celery, Task, group

CONCURRENCY = 2  # and so the worker's prefetch, with a multiplier of 1

app = Celery("shop", backend="rpc://")
app.conf.update(task_acks_late=True, worker_prefetch_multiplier=1)


@app.task(name="add")
def add(x: int, y: int) -> int:
    return x + y


@app.task(name="fail")
def fail() -> None:
    raise ValueError("out of stock")


@app.task(name="flaky", bind=True, max_retries=3)
def flaky(task: Task) -> int:
    if task.request.retries < 2:
        raise task.retry(countdown=0.1)
    return task.request.retries


@app.task(name="clock")
def clock() -> float:
    return time.time()


def ask(question: str) -> object:
    """Returns the worker's answer to a question of `celery inspect`."""
    replies = getattr(app.control.inspect(timeout=20, limit=1), question)()
    return replies["worker@interop"]


def results() -> None:
    assert add.delay(2, 3).get() == 5
    assert group(add.s(n, n) for n in range(20))().get() == list(range(0, 40, 2))
    assert (add.s(1, 2) | add.s(4))().get() == 7
    error = fail.delay().get(propagate=False)
    assert isinstance(error, ValueError) and error.args == ("out of stock",), error


def retry() -> None:
    assert flaky.delay().get() == 2


def countdown() -> None:
    sent = time.time()
    assert clock.apply_async(countdown=1).get() >= sent + 1


def countdowns_beyond_prefetch() -> None:
    """The worker holds waiting tasks unacknowledged, and raises its prefetch for each."""
    waiting = {add.apply_async((n, n), countdown=3600).id for n in range(5 * CONCURRENCY)}
    assert add.delay(20, 22).get() == 42
    assert {task["request"]["id"] for task in ask("scheduled")} == waiting


def inspect() -> None:
    assert ask("ping") == {"ok": "pong"}
    assert set(ask("registered")) == {"add", "clock", "fail", "flaky"}
    assert [queue["name"] for queue in ask("active_queues")] == [app.conf.task_default_queue]
    assert ask("stats")["pool"]["max-concurrency"] == CONCURRENCY


def main(command: str, publisher_url: str, consumer_url: str, name: str) -> None:
    app.conf.task_default_queue = name
    if command == "worker":
        app.conf.broker_url = consumer_url
        app.worker_main(["worker", f"--concurrency={CONCURRENCY}", "--hostname=worker@interop", "--task-events", "--loglevel=info"])
    else:
        app.conf.broker_url = publisher_url
        scenario: Callable[[], None] = globals()[command]
        scenario()
        print("ok")


if __name__ == "__main__":
    main(*sys.argv[1:])
