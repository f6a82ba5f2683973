import hashlib
import hmac
import json
import os
import re
import subprocess
from pathlib import Path

import jsonschema
import pytest
from click.testing import CliRunner

from harness.deployment import COMMAND
from stream_poc.errors import InputError
from stream_poc.inputs.settings import InputSettings
from stream_poc.inputs.stream.records import RecordDecoder
from stream_poc.ops.cli import cli
from stream_poc.ops.commands.options import with_settings

SCHEMAS = Path(__file__).parents[2] / "docs" / "schemas"


def run(*arguments, **options):
    return CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False, **options)


def test_the_schemas_in_the_docs_are_those_of_the_code(tmp_path):
    run("schemas", "--out", tmp_path)
    made, kept = ({p.name: p.read_text() for p in each.iterdir()} for each in (tmp_path, SCHEMAS))
    assert made == kept, "run: stream-poc schemas --out docs/schemas"


def test_the_manuals_authorisation_feed_is_read_as_it_says(tmp_path):
    manual = (SCHEMAS.parent / "input.md").read_text(encoding="utf-8")
    (tmp_path / "iso.toml").write_text(re.findall(r"```toml\n(.*?)```", manual, re.S)[0])
    payment, report = re.findall(r"```json\n(.*?)```", manual, re.S)

    @with_settings
    def check(inputs: InputSettings):
        decoder = RecordDecoder(inputs)
        payments = decoder.decode("transaction", [payment.encode()], 2e9).history.transactions
        reports = decoder.decode("report", [report.encode()], 2e9).history.reports
        assert payments[:, 1:3].rows() == [("000445566778899:00000007", 1741964940)]
        assert reports.select("card", "type").rows() == [(payments["card"][0], "counterfeit")]

    check(config=tmp_path / "iso.toml")


def test_the_asyncapi_file_follows_the_topic_settings_and_has_no_loose_reference(tmp_path):
    run("schemas", "--out", tmp_path, "--reissues-topic", "cards")
    text = (tmp_path / "asyncapi.json").read_text()
    references = []
    document = json.loads(
        text, object_hook=lambda each: references.append(each.get("$ref")) or each
    )
    assert list(document["channels"]["cards"]["messages"]) == ["reissue"]
    for reference in filter(None, references):
        target = document
        for step in reference.split("/")[1:]:
            target = target[step]
        assert target


@pytest.mark.parametrize(
    ("name", "message", "valid"),
    [
        ("transaction", {"card": 1, "terminal": "T", "time": 5, "merchant": None, "x": []}, True),
        ("transaction", {"card": "", "terminal": "T", "time": 5}, False),
        ("transaction", {"card": 1, "merchant": "M", "time": 5, "entry_mode": 51}, True),
        ("transaction", {"card": 1, "terminal": None, "time": 5}, False),
        ("decision", {"id": "D", "action": "dismiss", "merchant": "M", "start": 5}, True),
        ("decision", {"id": "D", "retracted": True}, True),
        ("decision", {"id": "D", "action": "dismiss", "start": 5}, False),
        ("fraud_report", {"card": "C", "reported_at": "2025-03-04T10:00:00Z"}, True),
        ("fraud_report", {"card": "C", "time": None}, False),
        ("reissue", {"type": "reissue", "id": "x"}, False),
    ],
)
def test_the_schemas_tell_good_messages_from_bad(name, message, valid):
    schema = json.loads((SCHEMAS / f"{name}.schema.json").read_text())
    jsonschema.Draft202012Validator.check_schema(schema)
    assert jsonschema.Draft202012Validator(schema).is_valid(message) == valid


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_pseudonyms_line_up_with_the_issuers_list(tmp_path, encoding):
    (tmp_path / "cards").write_bytes("4111111111111111\r\n\r\n 007 ".encode(encoding))
    result = run("pseudonym", tmp_path / "cards", env={"STREAM_POC_CARD_KEY": "k"})
    first, last = (
        hmac.digest(b"k", c, hashlib.sha256).hex() for c in (b"4111111111111111", b"007")
    )
    assert result.stdout == f"{first}\n\n{last}\n"


def test_make_key_writes_a_private_key_and_never_overwrites(tmp_path):
    keys = [tmp_path / name for name in ("a.key", "b.key")]
    for key in keys:
        assert run("make-key", key).exit_code == 0
    made = [key.read_text() for key in keys]
    assert keys[0].stat().st_mode & 0o777 == 0o600
    assert made[0] != made[1]
    assert re.fullmatch("[0-9a-f]{64}\n", made[0])
    (tmp_path / "link").symlink_to(tmp_path / "elsewhere")
    for taken in (keys[0], tmp_path / "link"):
        with pytest.raises(InputError, match="exists"):
            run("make-key", taken)
    assert keys[0].read_text() == made[0]
    assert run("pseudonym", "--card-key-file", keys[0], input="1").exit_code == 0


def test_pseudonym_needs_a_key_and_does_not_repeat_a_card_number():
    with pytest.raises(InputError, match="STREAM_POC_CARD_KEY"):
        run("pseudonym", input="1")
    with pytest.raises(InputError, match=r"^\D*standard input\.$"):
        run("pseudonym", "4111111111111111", env={"STREAM_POC_CARD_KEY": "k"})


def test_bad_rows_are_counted_on_stderr_and_all_listed_in_a_file(tmp_path):
    payments = tmp_path / "payments.csv"
    payments.write_text("PAN,TID,Date\n" + "C,T,2025-03-04\nC,T,2025-03-04\nC,T,=soon\n" * 30)
    result = run("scan", payments, "--out", tmp_path / "out", "--bad-rows", tmp_path / "bad.csv")
    for told in ("card=PAN, terminal=TID, time=Date", "30 rows skipped", "line 4:", "10 more"):
        assert told in result.stderr
    assert len((tmp_path / "bad.csv").read_text().splitlines()) == 31
    assert (tmp_path / "bad.csv").stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="is an input"):
        run("scan", payments, "--out", tmp_path / "out", "--bad-rows", payments)


def test_an_ambiguous_file_from_a_pipe_exits_with_2_and_names_the_flag(tmp_path):
    result = subprocess.run(
        [*COMMAND, "scan", "/dev/stdin", "--out", os.fspath(tmp_path)],
        input="card,terminal,time\nC,T,03/04/2025\n",
        capture_output=True,
        text=True,
    )
    assert result.returncode == 2
    assert "--date-order day-first" in result.stderr
    assert "Traceback" not in result.stderr
