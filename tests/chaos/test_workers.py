"""Faults of workers and their disks."""

import resource
import shutil
import signal
import time

import pytest

from harness.events import small_book
from stream_poc.domain.history import History


def has_solver(worker):
    return "\nstream_poc_last_round_timestamp_seconds" in (worker.get("/metrics") or "")


@pytest.mark.parametrize("model", ["breachradar", "noisy-or"])
def test_kill_9_under_load(deployment, load):
    worker = deployment.start_worker()
    with load.running():
        for _ in range(3):
            time.sleep(load.chance.uniform(0.5, 3))
            worker.kill()
            worker = deployment.start_worker(state=worker.state)
    load.verify()


def test_a_book_ends_at_scan_after_kill_9(deployment):
    book = small_book()
    payments, reports = book.transactions, book.reports.sort("time")
    worker = deployment.start_worker()
    deployment.produce(History(payments, reports.head(-20)))
    deployment.wait_until(lambda: deployment.output().open_alerts, "an alert")
    deployment.produce(History(payments.tail(5000), reports.tail(20)))
    worker.kill()
    deployment.start_worker(state=worker.state)
    deployment.wait_for_scan(book)


def test_a_deleted_state_folder(deployment, load):
    worker = deployment.start_worker()
    with load.running():
        deployment.wait_until(lambda: deployment.output().outcome.reissued, "a reissue")
        worker.kill()
        shutil.rmtree(worker.state)
        deployment.start_worker(state=worker.state)
    load.verify()


@pytest.mark.parametrize("damaged", ["**/*", "edges-0/*.sst"])
def test_a_corrupt_state_folder(deployment, load, damaged):
    worker = deployment.start_worker()
    load.add()
    load.verify()
    assert worker.stop() == 0
    files = [path for path in worker.state.glob(damaged) if path.is_file()]
    assert files
    for path in files:
        with path.open("r+b") as file:
            file.write(load.chance.randbytes(path.stat().st_size // 3))

    # Damage that shows only on reading stops the worker once; its supervisor restarts it.
    worker = deployment.start_worker(state=worker.state, wait=False)
    worker.may_exit = True
    deployment.wait_until(lambda: "rebuild" in worker.log.read_text().lower(), "the damage to show")
    worker.kill()
    load.add()
    deployment.start_worker(state=worker.state)
    load.verify()


def test_a_failing_disk_write(deployment, load):
    worker = deployment.start_worker()
    worker.may_exit = True
    with load.running():
        resource.prlimit(worker.process.pid, resource.RLIMIT_FSIZE, (300_000, 300_000))
        deployment.wait_until(worker.process.poll, "the write to fail")
        deployment.start_worker(state=worker.state)
    assert "Check the disk's space" in worker.log.read_text()
    assert "Traceback" not in worker.log.read_text()
    load.verify()


def test_a_paused_worker_wakes_after_its_partitions_moved(deployment, load):
    paused = deployment.start_worker()
    other = deployment.start_worker()
    with load.running():
        deployment.wait_until(lambda: deployment.output().outcome.reissued, "a reissue")
        if not has_solver(paused):
            paused, other = other, paused
        paused.process.send_signal(signal.SIGSTOP)
        deployment.wait_until(lambda: has_solver(other), "the solver to move")
        before = len(deployment.output().open_alerts)
        deployment.wait_until(lambda: len(deployment.output().open_alerts) > before, "an alert")
        paused.process.send_signal(signal.SIGCONT)
        deployment.wait_until(lambda: paused.log.read_text().count("Assigned") > 1, "its return")
    load.verify()


def test_scaling_from_one_worker_to_three_and_back_with_the_solver_changing_hands(deployment, load):
    first = deployment.start_worker()
    with load.running():
        workers = [first, deployment.start_worker(), deployment.start_worker()]
        deployment.wait_until(lambda: all(w.metric("stream_poc_edges") for w in workers), "sharing")
        while len(workers) > 1:
            (holder,) = deployment.wait_until(lambda: list(filter(has_solver, workers)), "a solver")
            assert holder.stop() == 0
            workers.remove(holder)
            time.sleep(load.chance.uniform(0, 2))
    load.verify()


@pytest.mark.parametrize("stop", ["stop", "kill"])
def test_a_stop_in_mid_recovery(deployment, load, stop):
    for _ in range(40):
        load.add()
    worker = deployment.start_worker()
    load.verify()
    worker.stop()
    shutil.rmtree(worker.state)

    worker = deployment.start_worker(state=worker.state, wait=False)
    deployment.wait_until(lambda: worker.metric("stream_poc_edges"), "recovery to begin")
    getattr(worker, stop)()
    load.add()
    deployment.start_worker(state=worker.state)
    load.verify()


def ledgers_in(worker):
    return {path.name.partition("-")[2] for path in worker.state.glob("edges-*")}


def test_a_rolling_restart_restores_no_ledger(deployment, load):
    deployment.env["STREAM_POC_RESTART_GRACE_S"] = "120"
    load.add()
    first = deployment.start_worker()
    workers = [first, deployment.start_worker()]
    deployment.wait_until(lambda: workers[1].metric("stream_poc_edges"), "ledgers to move")
    deployment.wait_until(lambda: len(ledgers_in(first)) == 2, "their old stores to be removed")
    held = [ledgers_in(worker) for worker in workers]
    with load.running():
        for number, stop in enumerate(("stop", "kill")):
            getattr(workers[number], stop)()
            workers[number] = deployment.start_worker(state=workers[number].state)
            assert [ledgers_in(worker) for worker in workers] == held
    load.verify()
    assert [worker.log.read_text().count("Restoring") for worker in deployment.workers] == [
        0,
        2,
        0,
        0,
    ]
