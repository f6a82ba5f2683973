"""The whole pipeline in one process: the production stages and tasks under a seeded scheduler.

Each partition's owner is a coroutine that stops at every delivery, read and commit. The scheduler
picks who goes on, so messages are delayed and re-batched; and at any stop it may crash the owner,
or move its partition and let it run on as a zombie.
"""

import json
import random
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import partial

import msgspec

from harness.events import BREACHRADAR, at, json_lines
from harness.verifier import Output
from stream_poc.inputs.settings import InputSettings
from stream_poc.inputs.stream.records import RecordDecoder
from stream_poc.topologies.settings import WorkerSettings
from stream_poc.topologies.stages import batch
from stream_poc.topologies.stages.context import Context
from stream_poc.topologies.stages.effects import Channel
from stream_poc.topologies.stages.intake.stage import Intake
from stream_poc.topologies.stages.ledger.task import LedgerTask
from stream_poc.topologies.stages.solver.stage import Progress
from stream_poc.topologies.stages.solver.task import SolverTask
from stream_poc.topologies.status import WorkerStatus
from tests.simulation.simulated_disk import Disk
from tests.simulation.simulated_log import Log, pause

INPUTS = {
    Channel.TRANSACTIONS: "transaction",
    Channel.REPORTS: "report",
    Channel.DECISIONS: "decision",
    Channel.PORTFOLIO: "portfolio",
}
SOLVER = (Channel.ANSWERS, 0)
COLD_FIT = "cold fit"
TICK_S = 0.01


async def inline(work):
    return work()


@dataclass
class Owner:
    source: tuple
    disk: Disk
    status: WorkerStatus = field(default_factory=WorkerStatus)
    steps_as_zombie: int | None = None
    asleep_until: float = 0.0
    run: object = None
    task: LedgerTask | None = None
    republish: bool = False

    async def is_owner(self):
        await pause(risky=True)
        return self.steps_as_zombie is None


class Here:
    """Stands in for `ChildProcess`, and runs the solver or a cold fit in this process."""

    def __init__(self, calls, make, in_background=False):
        self._function, self._calls = make(), calls

    def __call__(self, *arguments):
        return self._function(*arguments)

    def submit(self, *arguments):
        self._calls[self] = arguments, (outcome := Future())
        return outcome

    def close(self):
        self._calls.pop(self, None)
        del self._function


class Simulation:
    """A deployment on a simulated Kafka, disks and clock. The same seed gives the same run."""

    def __init__(
        self,
        seed,
        detection=BREACHRADAR,
        folder=None,
        ledgers=None,
        start=True,
        card_key=None,
        **settings,
    ):
        self.chance = random.Random(seed)
        self.log = Log(self.chance)
        self.now = float(at(300))
        self.fault_rate = 0.0
        self.stalled = set()  # sources whose owner does not run
        self.max_record_bytes = 1_000_000
        self.cold_fits = {}  # Their steps that are under way end at random, unless stalled.
        self.ledgers = ledgers or self.chance.randint(1, 3)
        self.detection = detection
        self._worker = WorkerSettings(**{"solve_interval_s": 0.5, "quiet_s": 0.0} | settings)
        self._decoder = RecordDecoder(InputSettings(card_key=card_key))
        self.inputs = [
            (Channel.TRANSACTIONS, 0),
            (Channel.TRANSACTIONS, 1),
            (Channel.REPORTS, 0),
            (Channel.DECISIONS, 0),
            (Channel.PORTFOLIO, 0),
        ]
        ledger_sources = [(Channel.LEDGER_CHANGELOG, n) for n in range(self.ledgers)]
        self._disks = {
            source: [Disk(folder and folder / f"{source[0].name}-{source[1]}-{n}") for n in (0, 1)]
            for source in [*self.inputs, *ledger_sources, SOLVER]
        }
        self._running = []
        self.owners = {}
        if start:
            self.start()

    def start(self):
        for source, disks in self._disks.items():
            self._start(source, disks[0])

    def produce(self, history, partition=None):
        self.produce_lines(Channel.TRANSACTIONS, json_lines(history.transactions), partition)
        self.produce_lines(Channel.REPORTS, json_lines(history.reports))
        self.produce_lines(Channel.PORTFOLIO, json_lines(history.portfolio))

    def produce_lines(self, channel, lines, partition=None):
        for line in lines:
            chosen = self.chance.randrange(2) if partition is None else partition
            self.log.partitions[channel, chosen if channel is Channel.TRANSACTIONS else 0].append(
                (None, line)
            )

    def decide(self, *decisions):
        self.produce_lines(Channel.DECISIONS, map(msgspec.json.encode, decisions))

    def run_for(self, seconds):
        end = self.now + seconds
        while self.now < end:
            self._step()

    def settle(self):
        """Stop the faults, and run until rounds have passed without one, a solve or a cold fit."""
        self.fault_rate = 0.0
        deadline = self.now + 600
        while len(self._running) > len(self.owners):
            self._step()
        quiet_rounds = 0
        while quiet_rounds < 3:
            since, is_busy = self.now, False
            while not self.solver or self.solver.last_round_at <= since:
                assert self.now < deadline, "no round ends"
                self._step()
                is_busy |= bool(self.cold_fits)
            is_busy |= self.solver.last_solve_at > since
            quiet_rounds = 0 if is_busy else quiet_rounds + 1
        return self.output()

    def restart(self, source, wipe=False):
        owner = self.owners[source]
        self._end(owner)
        if wipe:
            owner.disk.wipe()
        self._start(source, owner.disk)

    def cut_changelogs(self):
        """Delete what the ledgers no longer need of their changelogs, as a worker would."""
        for source, owner in self.owners.items():
            if owner.task and owner.task.edges.horizon:
                needed = owner.task.edges.first_needed_offset
                self.log.partitions[source][:needed] = [None] * needed

    def close(self):
        for owner in list(self._running):
            self._end(owner)

    @property
    def solver(self):
        return self.owners[SOLVER].status.solver

    @property
    def edges(self):
        return sum(each.edges for o in self.owners.values() for each in o.status.ledgers.values())

    def output(self):
        return Output(self.log.records(Channel.ALERTS, Channel.REISSUES))

    def cases(self):
        """Return the latest case of each alert, by its id, leaving out deleted ones."""
        last = dict(self.log.records(Channel.CASES))
        return {key.decode(): json.loads(value) for key, value in last.items() if value}

    def dead_letters(self):
        return {key: json.loads(value) for key, value in self.log.records(Channel.DEAD_LETTERS)}

    def _step(self):
        self.now += TICK_S
        if self.cold_fits and COLD_FIT not in self.stalled and self.chance.random() < 0.1:
            process = next(iter(self.cold_fits))
            arguments, outcome = self.cold_fits.pop(process)
            outcome.set_result(process(*arguments))
        owner = self.chance.choice(self._running)
        if owner.source in self.stalled or owner.asleep_until > self.now:
            return
        try:
            risky = owner.run.send(None)
        except StopIteration:
            return self._end(owner)
        if owner.steps_as_zombie is not None:
            owner.steps_as_zombie -= 1
            if owner.steps_as_zombie < 0:
                self._end(owner)
        elif self.chance.random() < self.fault_rate * (1 if risky else 0.02):
            self._fault(owner)

    def _fault(self, owner):
        source = owner.source
        match self.chance.choice(["crash", "crash", "wipe", "move", "zombie", "compact", "expire"]):
            case "crash":
                self.restart(source)
            case "wipe":
                self.restart(source, wipe=True)
            case "move" | "zombie" as fault:
                (other,) = (disk for disk in self._disks[source] if disk is not owner.disk)
                for earlier in [each for each in self._running if each.disk is other]:
                    self._end(earlier)
                if fault == "move":
                    self._end(owner)
                owner.steps_as_zombie = self.chance.randrange(40)
                owner.asleep_until = self.now + self.chance.uniform(0, 8)
                self._start(source, other)
            case "compact":
                for each in list(self.log.partitions):
                    if each[0].name.endswith("CHANGELOG"):
                        self.log.compact(each)
            case "expire":
                self.log.committed.pop(source, None)
                self.restart(source)

    def _start(self, source, disk):
        owner = self.owners[source] = Owner(source, disk)
        context = Context(
            self.log, disk.open, inline, lambda: self.now, self.ledgers,
            self.detection, self._worker, owner.status, self.max_record_bytes,
            partial(Here, self.cold_fits),
        )  # fmt: skip
        role = {SOLVER[0]: self._solver, Channel.LEDGER_CHANGELOG: self._ledger}
        owner.run = role.get(source[0], self._intake)(owner, context)
        owner.run.send(None)  # to its first stop, so that none is dropped unstarted
        self._running.append(owner)

    def _end(self, owner):
        owner.run.close()
        owner.disk.release()
        self._running.remove(owner)

    def _committer(self, owner, position):
        def commit():
            if owner.steps_as_zombie is None:
                self.log.committed[owner.source] = position

        return commit

    async def _intake(self, owner, context):
        intake = Intake(self._decoder, self.ledgers, owner.status, self.max_record_bytes)
        channel, partition = owner.source
        position = self.log.committed[owner.source]
        while True:
            await pause()
            offsets, records, position = self.log.fetch(owner.source, position)
            if records:
                values = [value for _, value in records]
                source = (channel.name, partition)
                effects = intake.take(INPUTS[channel], source, offsets, values, self.now)
                await batch.apply(self.log, effects, commit=self._committer(owner, position))

    async def _ledger(self, owner, context):
        surveys = (Channel.SURVEYS, owner.source[1])
        asked = len(self.log.partitions[surveys])
        committed = self.log.committed[owner.source]
        task = await LedgerTask.open(context, owner.source[1], committed, owner.is_owner)
        owner.task = task
        while task:
            await pause()
            offsets, records, position = self.log.fetch(owner.source, task.edges.position)
            if position > task.edges.position:
                values = [value for _, value in records]
                await task.on_blocks(offsets, values, position, self._committer(owner, position))
            _, records, asked = self.log.fetch(surveys, asked)
            await task.on_surveys([value for _, value in records])
            owner.republish = owner.republish and not await task.republish()

    async def _solver(self, owner, context):
        heard = len(self.log.partitions[SOLVER])
        task = await SolverTask.open(context, owner.is_owner)
        while task:
            await pause()
            _, records, heard = self.log.fetch(SOLVER, heard)
            task.on_answers([value for _, value in records])
            await task.step(self._progress() if task.wants_progress else None)
            owner.republish = owner.republish and not await task.republish()

    def _progress(self):
        ends = {source: len(self.log.partitions[source]) for source in self.inputs}
        changelog = [
            len(self.log.partitions[Channel.LEDGER_CHANGELOG, n]) for n in range(self.ledgers)
        ]
        return Progress(ends, dict(self.log.committed), changelog)
