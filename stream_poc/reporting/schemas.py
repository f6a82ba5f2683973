"""JSON Schemas of the public messages, and the AsyncAPI document that ties them to topics."""

from collections.abc import Mapping
from typing import Any, get_args

import msgspec

from stream_poc.domain.fraud_reports import CLOSING_TYPES
from stream_poc.domain.history import EntryMode, PaymentKind
from stream_poc.domain.messages import (
    LEVELS,
    Alert,
    Campaign,
    Case,
    DeadLetter,
    FraudPattern,
    Reissue,
)
from stream_poc.domain.portfolio import CardStatus
from stream_poc.inputs.decisions import MAX_NOTE_CHARACTERS
from stream_poc.inputs.rules.mapping import FIELDS, Kind
from stream_poc.inputs.rules.values import MAX_ID_BYTES
from stream_poc.inputs.rules.words import NOT_FRAUD

Json = dict[str, Any]

_ID = {"type": ["string", "integer"], "minLength": 1, "maxLength": MAX_ID_BYTES}
_TIME = {"type": ["string", "number"], "minimum": 0}
_FLAG = {"type": "boolean"}
_WORD = {"type": ["string", "integer"]}
_MAYBE = {"type": ["boolean", "string", "integer"]}
_LENIENT = "A value that is not understood counts as unknown."
_WHEN = "RFC 3339, or Unix seconds or milliseconds."
_INPUT_FIELDS: dict[str, tuple[Json, str]] = {
    "card": (_ID, "The card's number or token. An integer is read as its digits."),
    "terminal": (_ID, "Where the card was used. Unique across merchants."),
    "merchant": (_ID, "The terminal's owner. It stands in for a missing terminal."),
    "processor": (_ID, "The acquirer or processor that carried the payment."),
    "merchant_name": ({"type": "string"}, "For people to read."),
    "brand": ({"type": "string"}, "The merchant's chain or franchise, if its name does not tell."),
    "entry_mode": (
        _WORD,
        f"How the card was presented: {', '.join(get_args(EntryMode))}; "
        f"or a code of ISO 8583's field 22. {_LENIENT}",
    ),
    "kind": (_WORD, f"One of {', '.join(get_args(PaymentKind))}. {_LENIENT}"),
    "approved": (_MAYBE, f"False if the payment was declined. {_LENIENT}"),
    "wallet": (_MAYBE, f"If true or a wallet's name, the entry mode is wallet. {_LENIENT}"),
    "recurring": (_MAYBE, f"If true and no card was read, the entry mode is on_file. {_LENIENT}"),
    "settles": (_ID, "On a clearing, the id of its authorization. It is then no second visit."),
    "status": (_MAYBE, "The claim's state. Rejected, denied, withdrawn and the like retract it."),
    "transaction_id": (_ID, "The fraudulent transaction. Only in files can it replace the card."),
    "id": (_ID, "Lets a retraction name the report."),
    "mcc": (_ID, "The merchant category code: the shop's trade, which helps to link breaches."),
    "time": (_TIME, f"When the card was used. {_WHEN}"),
    "reported_at": (_TIME, f"When the issuer learned of it. {_WHEN}"),
    "amount": ({"type": ["number", "string"]}, "The sum paid."),
    "type": (_ID, f"Counts as fraud unless it means {', '.join(CLOSING_TYPES)} or {NOT_FRAUD}."),
    "fraud": (_FLAG, "If true, the transaction is also a fraud report."),
    "retracted": (_FLAG, "If true, withdraws the card's report with this id or this time."),
}
_COST = {"type": ["number", "string"], "minimum": 0}
_CARD_FIELDS: dict[str, tuple[Json, str]] = {
    "card": _INPUT_FIELDS["card"],
    "time": (_TIME, f"Since when this holds. For each field, the latest record wins. {_WHEN}"),
    "status": (_WORD, f"One of {', '.join(get_args(CardStatus))}, or a usual word. {_LENIENT}"),
    "expires": (_WORD, "The last day on which the card is valid, or a month such as 03/27."),
    "fraud_loss": (_COST, "What fraud on this card costs, if not its product's or the usual loss."),
    "reissue_cost": (_COST, "What reissuing this card costs, likewise."),
    "product": (_ID, "The card's product, as the setting `products` names it."),
    "issuer": (_ID, "The bank that issued the card, where a deployment serves several."),
}


_OUTPUTS = {
    "poc_alert": Alert,
    "reissue": Reissue,
    "dead_letter": DeadLetter,
    "case": Case,
    "fraud_pattern": FraudPattern,
    "campaign": Campaign,
}


def json_schemas() -> dict[str, Json]:
    """Return the JSON Schema of every input and output message, by the message's name."""
    schemas = _input_schemas()
    schemas |= {name: msgspec.json.schema(message) for name, message in _OUTPUTS.items()}
    dialect = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
    return {name: dialect | schema for name, schema in schemas.items()}


def async_api(topics: Mapping[str, str], version: str) -> Json:
    """Return an AsyncAPI 3 document that says which messages are read and sent on which topics.

    `topics` has the Kafka topic of each message, by the message's name.
    """
    references, schemas = msgspec.json.schema_components(
        _OUTPUTS.values(), ref_template="#/components/schemas/{name}"
    )
    payloads = _input_schemas()
    payloads.update(zip(_OUTPUTS, references, strict=True))
    messages: Json = {name: {"payload": payload} for name, payload in payloads.items()}
    for name in ("poc_alert", "fraud_pattern", "campaign", "reissue"):
        messages[name]["bindings"] = {"kafka": {"key": {"type": "string", "description": "id"}}}
    channels: Json = {}
    operations: Json = {}
    for name, topic in topics.items():
        channel = channels.setdefault(topic, {"address": topic, "messages": {}})
        channel["messages"][name] = {"$ref": f"#/components/messages/{name}"}
        action = "send" if name in _OUTPUTS else "receive"
        operations[f"{action}_{name}"] = {
            "action": action,
            "channel": {"$ref": f"#/channels/{topic}"},
            "messages": [{"$ref": f"#/channels/{topic}/messages/{name}"}],
        }
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "stream-poc", "version": version},
        "defaultContentType": "application/json",
        "channels": channels,
        "operations": operations,
        "components": {"messages": messages, "schemas": schemas},
    }


def _input_schemas() -> dict[str, Json]:
    return {
        "transaction": _event_schema("transaction"),
        "fraud_report": _event_schema("report"),
        "decision": _decision_schema(),
        "portfolio": _portfolio_schema(),
    }


def _property(shape: Json, description: str, required: bool = False) -> Json:
    """Return the schema of one field, which may be null unless it is required."""
    nullable = {"anyOf": [shape, {"type": "null"}]}
    return {"description": description, **(shape if required else nullable)}


def _decision_schema() -> Json:
    shapes: dict[str, tuple[Json, str]] = {
        "action": ({"enum": ["confirm", "dismiss"]}, "Whether the place was compromised."),
        **{level: (_ID, f"The {level} that is decided on.") for level in LEVELS},
        "start": (_TIME, f"When the window begins. {_WHEN}"),
        "end": (_TIME, "When it ends, exclusive. Without it, the window stays open."),
        "by": ({"type": "string"}, "Who decided."),
        "note": ({"type": "string", "maxLength": MAX_NOTE_CHARACTERS}, "Why."),
        "time": (_TIME, "When it was decided. Where decisions overlap, the latest wins."),
        "retracted": (_FLAG, "If true, undoes the decision with this id."),
    }

    def having(*fields: str) -> Json:
        return {"required": list(fields), "properties": {f: shapes[f][0] for f in fields}}

    optional = {field: _property(*described) for field, described in shapes.items()}
    return {
        "title": "Decision",
        "description": "An analyst's word on one place in a window.",
        "type": "object",
        "properties": {"id": {"description": "Names the decision.", **_ID}, **optional},
        "required": ["id"],
        "anyOf": [
            {"required": ["retracted"], "properties": {"retracted": {"const": True}}},
            having("action", "start") | {"oneOf": list(map(having, LEVELS))},
        ],
    }


def _portfolio_schema() -> Json:
    required = ["card", "time"]
    return {
        "title": "PortfolioRecord",
        "description": "What the bank knows of one card. Other fields are ignored.",
        "type": "object",
        "properties": {f: _property(*each, f in required) for f, each in _CARD_FIELDS.items()},
        "required": required,
    }


def _event_schema(kind: Kind) -> Json:
    required = ["card", "time"] if kind == "transaction" else ["card"]
    properties = {}
    for field in FIELDS[kind]:
        shape, description = _INPUT_FIELDS[field]
        if (kind, field) == ("report", "fraud"):
            shape, description = _MAYBE, f"If false, this is no report. {_LENIENT}"
        elif kind == "report" and field in ("merchant", "terminal"):
            shape, description = _ID, f"Where the fraudulent use was made. {_LENIENT}"
        properties[field] = _property(shape, description, field in required)
    either = ("terminal", "merchant") if kind == "transaction" else ("time", "reported_at")
    return {
        "title": "Transaction" if kind == "transaction" else "FraudReport",
        "description": "The form that needs no mapping. Other fields are ignored.",
        "type": "object",
        "properties": properties,
        "required": required,
        "anyOf": [{"required": [f], "properties": {f: _INPUT_FIELDS[f][0]}} for f in either],
    }
