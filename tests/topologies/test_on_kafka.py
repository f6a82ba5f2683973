"""The worker on Apache Kafka, fed unkeyed JSON by another client on several partitions."""

import shutil

from tests.rig.events import BREACHRADAR, breach, joined, small_town


def test_ends_at_scan_also_after_a_kill_and_after_losing_the_state_folder(deployment):
    history = small_town(seed=1)
    deployment.produce(history)
    worker = deployment.start_worker("--model=breachradar")
    output = deployment.wait_for_scan(history, BREACHRADAR)
    assert output.ever == output.outcome  # the backlog raised nothing on the way
    assert {
        record.partition for record in deployment.records(deployment.kafka.transactions_topic)
    } == {0, 1, 2, 3}

    worker.kill()
    deployment.produce(second := breach("second"))
    worker = deployment.start_worker("--model=breachradar", state=worker.state)
    deployment.wait_for_scan(history := joined(history, second), BREACHRADAR)

    assert worker.stop() == 0
    shutil.rmtree(worker.state)
    deployment.produce(third := breach("third"))
    deployment.start_worker("--model=breachradar", state=worker.state)
    output = deployment.wait_for_scan(joined(history, third), BREACHRADAR)
    assert {m["revision"] for m in output.latest.values() if m["type"] == "reissue"} == {1}
