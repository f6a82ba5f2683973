"""One worker, from joining the deployment to leaving the group."""

import asyncio
import logging
import signal
import sys
import time
from typing import Any

from aiokafka.errors import KafkaError

from stream_poc.inputs.settings import InputSettings
from stream_poc.settings import DetectionSettings
from stream_poc.state.folder import StateFolder
from stream_poc.topologies.runtime.connection import client_options, request_failed
from stream_poc.topologies.runtime.deployment import join_deployment
from stream_poc.topologies.runtime.group.agents import add_agents
from stream_poc.topologies.runtime.group.assignment import Assignor
from stream_poc.topologies.runtime.group.housekeeping import Housekeeping
from stream_poc.topologies.runtime.group.member import Member
from stream_poc.topologies.runtime.kafka_port import KafkaPort
from stream_poc.topologies.runtime.processes import memory
from stream_poc.topologies.runtime.processes.child_process import ChildProcess
from stream_poc.topologies.runtime.processes.intake_process import IntakeProcess
from stream_poc.topologies.runtime.topic_checks import WARNING_KINDS, check_topics
from stream_poc.topologies.runtime.topics import topic_names
from stream_poc.topologies.runtime.transport.app import BatchApp
from stream_poc.topologies.runtime.transport.lanes import lanes_for
from stream_poc.topologies.runtime.watch import Watch
from stream_poc.topologies.settings import KafkaSettings, WorkerSettings
from stream_poc.topologies.stages.context import Context
from stream_poc.topologies.status import WorkerStatus

log = logging.getLogger(__name__)

_STOP_TIMEOUT_S = 25.0  # Orchestrators usually allow 30 s for a stop.


async def run_worker(
    folder: StateFolder,
    inputs: InputSettings,
    key_fingerprint: str | None,
    kafka: KafkaSettings,
    worker: WorkerSettings,
    detection: DetectionSettings,
    status: WorkerStatus,
) -> BaseException | None:
    """Run a worker until a signal or a failure. Return the failure; the process must then exit."""
    memory.share_one_arena()
    manifest, journal = join_deployment(kafka, worker.app_id, key_fingerprint, folder.manifest())
    folder.adopt(manifest)
    ledgers, names = manifest.partitions, topic_names(kafka, worker.app_id)
    check = check_topics(kafka, worker, ledgers)
    check.refuse_unsafe()
    status.warn(WARNING_KINDS, check.warnings)
    port = KafkaPort(kafka, names, check, status)
    limit = check.max_record_bytes
    intake = IntakeProcess(inputs, ledgers, status, limit, detection.reads_stored_cards)
    await asyncio.gather(port.start(), intake.start())
    watch = Watch(port, journal, status)
    assignor = Assignor(status.name, folder, watch, ledgers, worker.restart_grace_s)
    options = client_options(kafka, asynchronous=True)
    options["partition_assignment_strategy"] = [assignor]
    lanes = lanes_for(names)
    app = BatchApp(worker.app_id, options, lanes, broker_session_timeout=worker.session_timeout_s)
    context = Context(
        port, folder.open, asyncio.to_thread, time.time, ledgers, detection, worker, status, limit,
        ChildProcess,
    )  # fmt: skip
    app.listener = member = Member(app, watch, assignor, folder, context, intake)
    add_agents(app, names, member)
    housekeeping = Housekeeping(member, kafka)

    memory.tune_for_long_run()
    # Each socket call and kernel must win the GIL back from ingest, by default after 5 ms.
    sys.setswitchinterval(0.0005)

    stopping = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stopping.set)
    # Only the app's start ever returns, so the duties end together only by a failure.
    duties = asyncio.gather(
        app.start(), member.run_solver(), housekeeping.run(), member.liveness.run(member.is_ready)
    )
    stopped = asyncio.create_task(_stop_when(stopping, app, member))
    endings: list[asyncio.Future[Any]] = [member.failure, duties, stopped]
    await asyncio.wait(endings, return_when=asyncio.FIRST_COMPLETED)
    failure = next(filter(None, (each.exception() for each in endings if each.done())), None)
    await app.batches.leave()
    return request_failed(kafka, failure) if isinstance(failure, KafkaError) else failure


async def _stop_when(stopping: asyncio.Event, app: BatchApp, member: Member) -> None:
    """Wait for the signal to stop, then finish the batches in hand and close the stores."""
    await stopping.wait()
    log.info("Stopping: finishing the batch in hand")
    try:
        async with asyncio.timeout(_STOP_TIMEOUT_S):
            await app.batches.finish()
            await member.close()
    except TimeoutError:
        log.warning("The batch did not finish in time. The next owner will replay it.")
