"""Seeded lives of a small bank, run on the real stages and held against the reference.

To run many: python -m tests.simulation.schedules FIRST_SEED COUNT

A script says which breaches are one gang's, in place of the model. From seed 1,000 on, a bank
starts with four breaches, so that campaigns also grow, merge and split.
"""

import itertools
import random
import sys

from harness.detectors import model_parameters, scripted_gangs
from harness.events import at, cards, described, joined, reports, visits
from harness.verifier import outcome_of
from stream_poc import scan
from stream_poc.domain.decisions import Decision
from stream_poc.domain.incidents import Gang
from stream_poc.domain.weeks import DAY_S, to_datetime
from stream_poc.settings import DetectionSettings
from tests.simulation.reference import (
    ADVISED,
    LIVE,
    Breach,
    campaigns_among,
    kept_campaign,
    must_recall,
    next_advice,
    next_alert,
    state_of,
    while_on_order,
)
from tests.simulation.simulation import Simulation

STEPS = 6
RETENTION_WEEKS, JUDGED_WEEKS = 8, 6
CARDS_A_PART, VICTIMS_A_PART = 16, 7
NEXT_STATUS = {"active": "ordered", "ordered": "closed", "closed": "active"}
REGULAR = "regular"  # pays at every breach, and is never a victim
MANY_BREACHES_FROM_SEED = 1000
GANGS = [Gang(("They share a shop.",)), Gang(("They share a town.",))]


class Schedule:
    def __init__(self, seed):
        self.chance = random.Random(seed)
        self.needs_word = self.chance.random() < 0.4
        self.settings = DetectionSettings(confirm_above_cards=3 if self.needs_word else None)
        self.stream = Simulation(seed, self.settings, retention_weeks=RETENTION_WEEKS)
        self.week, self.serial = -1, itertools.count()
        self.breaches, self.weeks, self.lost = [], {}, set()
        self.alerts, self.actions, self.seen = {}, {}, set()
        self.story, self.events, self.decisions = [], [], []
        self.statuses = {}  # by card, in the portfolio
        self.orders = {}  # by card: the accused visits that it was ordered on
        self.script = random.Random(-seed - 1)
        self.first_breaches = 4 if seed >= MANY_BREACHES_FROM_SEED else 1
        self.gangs, self.campaigns = {}, {}  # by merchant; and each one's alerts, by its id

    def run(self):
        self.pass_weeks(1)
        for _ in range(self.first_breaches):
            self.breach()
        self.check()
        for _ in range(STEPS):
            self.stream.fault_rate = self.chance.choice([0, 0.05, 0.15])
            # Which of a decision and an expiry comes first is a race, so time moves on first.
            if self.chance.random() < 0.3:
                self.pass_weeks(self.chance.choice([1, 2, 5]))
                self.stream.run_for(1)
                self.check()
                self.stream.fault_rate = 0.1
            judged = [each for each in self.breaches if each.judged]
            if not judged or (len(judged) < 2 and self.chance.random() < 0.2):
                self.breach(check_first=True)
            if self.first_breaches > 1:
                self.regroup()
            for breach in self.breaches:
                events = [self.decide] * 4 + [self.undo] * 3 + [self.report, self.pay, self.lose]
                self.chance.choice(events)(breach)
                if self.chance.random() < 0.6:
                    self.replace_a_card(breach)
                self.stream.run_for(self.chance.choice([0, 0.3, 1.5]))
            self.check()

    def produce(self, events):
        self.events.append(events)
        self.stream.produce(events)

    def send(self, decision):
        self.decisions.append(decision)
        self.stream.decide(decision)

    def pass_weeks(self, count):
        for _ in range(count):
            self.week += 1
            self.produce(joined(*map(self._honest_trade, range(8))))
        for breach in self.breaches:
            breach.fresh = False
            is_lost = self.week >= RETENTION_WEEKS
            breach.judged = not is_lost or self.weeks[breach.merchant] > self.week - JUDGED_WEEKS
        self.story.append(f"week {self.week}")

    def _honest_trade(self, shop):
        customers = cards(f"w{self.week}-s{shop}-", 25)
        return visits(customers, f"shop{shop}", at(self.week, shop % 7), f"m{shop}")

    def breach(self, check_first=False):
        """Two tills on two days of this week. The fraud comes in the next."""
        week, name = self.week, f"b{len(self.breaches)}"
        self.pass_weeks(1)
        if check_first:
            self.check()
        parts = {
            (f"{name}-till{till}", at(week, day)): cards(f"{name}-{till}{day}-", CARDS_A_PART)
            for till in (0, 1)
            for day in (2, 3)
        }
        next(iter(parts.values())).append(REGULAR)
        self.breaches.append(breach := Breach(name, parts))
        self.weeks[name], self.gangs[name] = week, self.script.choice(GANGS)
        self.produce(joined(*(visits(who, *part, name) for part, who in parts.items())))
        self.report(breach)

    def regroup(self):
        """The model puts one breach down to another gang or to none, once a payment prompts it."""
        self.gangs[self.script.choice(list(self.gangs))] = self.script.choice([None, *GANGS])
        self.produce(visits([f"passer{next(self.serial)}"], "shop0", at(self.week), "m0"))
        self.story.append(f"gangs: {self.gangs}")

    def report(self, breach):
        """Its victims' reports come, or are all retracted."""
        week = self.weeks[breach.merchant] + 1
        breach.reported = not breach.reported
        breach.rounds += breach.reported  # a report that is made again needs a time of its own
        for who in breach.parts.values():
            for day, card in enumerate(who[:VICTIMS_A_PART]):
                time = at(week, day) + breach.rounds
                self.produce(reports([card], time, retracted=not breach.reported))
        self.story.append(f"{breach.merchant} reported: {breach.reported}")

    def pay(self, breach):
        """A payment arrives late."""
        if breach.judged:
            part, card = self.chance.choice(list(breach.parts)), f"late{next(self.serial)}"
            breach.parts[part].append(card)
            self.produce(visits([card], *part, breach.merchant))
            self.story.append(f"{card} at {part}")

    def lose(self, breach):
        if breach.judged:
            card = self.chance.choice(list(breach.parts.values()))[CARDS_A_PART - 1]
            self.lost.add(card)
            self.produce(reports([card], at(self.week), "lost"))
            self.story.append(f"{card} lost")

    def replace_a_card(self, breach):
        """The bank orders a card, closes one that it has ordered, or reopens a closed one."""
        if breach.judged:
            card = self.chance.choice(list(breach.parts.values())[:2])[CARDS_A_PART - 2]
            status = NEXT_STATUS[self.statuses.get(card, "active")]
            self.statuses[card] = status
            if status == "active":  # Its closing fulfilled its order, so that cannot be recalled.
                self.orders.pop(card, None)
            self.produce(described([card], at(self.week) + next(self.serial), status=status))
            self.story.append(f"{card} {status}")

    def decide(self, breach):
        id, action = f"d{next(self.serial)}", self.chance.choice(["confirm", "dismiss"])
        if self.chance.random() < 0.5:
            parts, place = list(breach.parts), {"merchant": breach.merchant}
        else:
            parts = [self.chance.choice(list(breach.parts))]
            place = {"terminal": parts[0][0]}
        start, end = parts[0][1], parts[-1][1] + DAY_S
        times = map(to_datetime, (start, end, at(self.week, 7) + next(self.serial)))
        window = dict(zip(("start", "end", "time"), times, strict=True))
        self.send(Decision(id=id, action=action, **place, **window))
        breach.decisions[id] = action, parts
        self.story.append(f"{id}: {action} {place} from {start} to {end}")

    def undo(self, breach):
        if not breach.decisions:
            return self.decide(breach)
        del breach.decisions[id := self.chance.choice(list(breach.decisions))]
        self.send(Decision(id=id, retracted=True))
        self.story.append(f"{id} undone")

    def check(self):
        output = self.stream.settle()
        self.stream.cut_changelogs()
        self.story.append("pause")
        self._check_alerts(output)
        self._check_campaigns(output)
        self._check_advice(output)
        self._check_news(output)
        if self.week < RETENTION_WEEKS:
            scanned = scan(joined(*self.events), self.settings, self.decisions)
            output.check_advice(scanned.reissues)
            assert output.outcome.campaigns == outcome_of(scanned).campaigns

    def _check_campaigns(self, output):
        output.check_campaigns()
        judged = {each.merchant for each in self.breaches if each.judged}
        gangs = {
            each["id"]: self.gangs[each["merchant"]]
            for each in output.open_alerts
            if each["merchant"] in judged
        }
        before, groups = self.campaigns, campaigns_among(gangs)
        self.campaigns = {each["id"]: set(each["alerts"]) for each in output.open_campaigns}
        ids = {frozenset(alerts & gangs.keys()): id for id, alerts in self.campaigns.items()}
        assert {each for each in ids if len(each) > 1} == groups, (self.campaigns, gangs)
        for group in groups:
            assert kept_campaign(group, before, groups) in (None, ids[group]), "a new campaign id"
        for id, alerts in self.campaigns.items():
            is_old = all(output.latest[alert]["expired"] for alert in alerts)
            assert output.latest[id]["expired"] == is_old, output.latest[id]

    def _check_alerts(self, output):
        alerts = [each for each in output.latest.values() if each["type"] == "poc_alert"]
        assert {each["merchant"] for each in alerts} <= self.weeks.keys(), "a false alert"
        for breach in self.breaches:
            own = [each for each in alerts if each["merchant"] == breach.merchant]
            before = self.alerts.get(breach.merchant)
            if not breach.judged:  # a confirmation of such old days opens an alert of its own
                own = [each for each in own if before and each["id"] == before["id"]]
            assert len(own) <= 1, f"{breach.merchant} has changed its id"
            alert = self.alerts[breach.merchant] = own[0] if own else None
            allowed = next_alert(state_of(before), breach, self.needs_word)
            assert state_of(alert) in allowed, (breach.merchant, state_of(alert), allowed)
            if state_of(alert) in LIVE:
                assert bool(alert.get("expired")) == (not breach.judged), alert

    def _check_advice(self, output):
        visited = {}
        harmed = self.lost | {card for card, now in self.statuses.items() if now == "closed"}
        for breach in self.breaches:
            for part, who in breach.parts.items():
                harmed.update(who[:VICTIMS_A_PART] if breach.reported and breach.judged else ())
                for card in who:
                    visited.setdefault(card, []).append((breach, part))
        standing = {each["id"] for each in output.open_alerts}
        for card, parts in visited.items():
            message = output.latest.get(f"reissue-{card}", {})
            before, action = self.actions.get(card), message.get("action")
            allowed = next_advice(before, parts, card in harmed, self.needs_word)
            if self.statuses.get(card) == "ordered":
                allowed = while_on_order(allowed)
                assert not message.get("avoidable_risk"), (card, message)
            if any(each.reported and card in each.parts[on][:VICTIMS_A_PART] for each, on in parts):
                allowed |= {"withdrawn"}  # A report may be in retention when its breach is not.
            assert action in allowed, (card, before, action, allowed)
            if action in ADVISED:
                assert standing.issuperset(message["alerts"]), f"{card} names an ended alert"
            if action == "reissue":
                named = (output.latest[id] for id in message["alerts"])
                assert not all(each["expired"] for each in named), f"{card} outlives its alerts"
            self.actions[card] = action
            if card in self.orders:
                recall = must_recall(self.orders[card], parts, card in harmed)
                assert recall in (None, bool(message["recall"])), (card, message)
            elif action == "reissue":
                self.orders[card] = [(each, part) for each, part in parts if each.is_accused(part)]
        advised = {each["card"] for each in output.latest.values() if "card" in each}
        assert advised <= visited.keys(), "advice on a card that was at no breach"

    def _check_news(self, output):
        """What holds of every message, and not only of the last before a pause."""
        news = {key: each for key, each in output.revisions.items() if key not in self.seen}
        for (id, revision), message in news.items():
            assert all(revision > old for same, old in self.seen if same == id), "revision fell"
            if message.get("action") == "reissue":
                assert message["expected_saving"] >= 0, "a reissue at a loss"
            if self.needs_word and message.get("action") == "reissue":
                assert any("confirm" in line for line in self.story), "reissued without a word"
        self.seen |= news.keys()


def run_schedule(seed):
    """Worlds this small are always fitted from cold, so every other one is made to fit warm.

    Half of those take every change and decision incrementally, however many victims it touches.
    """
    schedule = Schedule(seed)
    changes = {"few_victims": 0, "max_lag_share": 0.1 if seed % 4 == 1 else 99} if seed % 2 else {}
    gangs = scripted_gangs(lambda incident: schedule.gangs.get(incident.merchant))
    with model_parameters(**changes), gangs:
        try:
            schedule.run()
        except AssertionError as error:
            error.add_note("\n".join(schedule.story))
            raise


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    for seed in range(first, first + count):
        print(f"Seed {seed}", flush=True)
        run_schedule(seed)
