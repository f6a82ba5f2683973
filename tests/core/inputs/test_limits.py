"""Files that would exhaust memory. Each is read in a process with a cap on memory and time."""

import gzip
import io
import json
import os
import struct
import subprocess
import sys
import zipfile

import polars as pl
import pytest
import xlsxwriter

# The cap is set above what the process has once it is warm, so it is as tight on any machine.
CAPPED = """
import json, re, resource, sys
from pathlib import Path
import polars as pl
from stream_poc import InputError, read_history
from stream_poc.inputs.files.findings import ReadingLog

def size(name):
    return 1024 * int(re.search(name + r":\\s+(\\d+)", Path("/proc/self/status").read_text())[1])

def history(path):
    rows = read_history(path, findings=(log := ReadingLog())).transactions
    return [rows["card"].to_list(), log.bad_rows["line"].to_list()]

def many_copies(path):
    return read_history([path] * 40).transactions.height

def card_list(path):
    from stream_poc.ops.console.answers.card_list import explain
    from stream_poc.ops.console.reading.snapshot import Collector
    from harness.console import record_of
    from harness.samples import alert, case
    from msgspec.json import encode
    collector, shop = Collector(), alert("Shop")
    collector.take_output([record_of(shop, 1)])
    collector.take_case(shop.id, encode(case(shop, "4000000000000007")))
    snapshot = collector.snapshot()
    before = size("VmRSS")
    rows, _ = explain(snapshot, Path(path).read_bytes(), None)
    return [rows.height, rows["alerts"].count(), (size("VmHWM") - before) >> 20]

history("small.csv")
resource.setrlimit(resource.RLIMIT_AS, (size("VmSize") + 2**30,) * 2)
try:
    print(json.dumps(globals()[sys.argv[1]](sys.argv[2])))
except InputError as error:
    print(json.dumps(str(error)))
"""
HEADER = ("card", "terminal", "time")
ROW = ("4000000000000007", "T1", "2025-03-03T10:00:00Z")
RECORD = json.dumps(dict(zip(HEADER, ROW, strict=True)))


@pytest.fixture
def read(tmp_path, pytestconfig):
    (tmp_path / "small.csv").write_text(f"{','.join(HEADER)}\n{','.join(ROW)}\n")

    def read(name, content, reader="history"):
        (tmp_path / name).write_bytes(content)
        done = subprocess.run(
            [sys.executable, "-c", CAPPED, reader, name],
            cwd=tmp_path,
            env=os.environ | {"POLARS_MAX_THREADS": "2", "PYTHONPATH": str(pytestconfig.rootpath)},
            capture_output=True,
            text=True,
            timeout=120,
            check=False,
        )
        assert done.returncode == 0, done.stderr[-1000:]
        return json.loads(done.stdout)

    return read


def workbook(strays):
    """Return a workbook with a title, 30 payments from row 4, and these other cells."""
    with xlsxwriter.Workbook(content := io.BytesIO()) as book:
        book.add_worksheet("Notes").write("XFD1048576", "on another sheet")
        sheet = book.add_worksheet()
        sheet.write("B1", "Payments")
        sheet.write_row("B3", HEADER)
        for number in range(30):
            sheet.write_row(3 + number, 1, (f"C{number}", *ROW[1:]))
        sheet.write_blank("XFC900000", None, book.add_format({"bold": True}))
        for (row, column), text in strays.items():
            sheet.write(row - 1, column - 1, text)
    return content.getvalue()


def test_a_workbook_with_far_stray_cells_is_read_and_keeps_its_row_numbers(read):
    strays = {(5, 16_384): " ", (1_048_576, 16_384): "x", (700_000, 2): "Total"}
    strays |= {(800_000, 2 + at): cell for at, cell in enumerate(ROW)}
    cards, bad_rows = read("stray.xlsx", workbook(strays))
    assert cards == [*(f"C{number}" for number in range(30)), ROW[0]]
    assert bad_rows == [700_000]


def test_a_workbook_with_cells_strewn_all_over_is_refused(read):
    refusal = read("strewn.xlsx", workbook({(100 + at, at): 1 for at in range(1, 16_000)}))
    assert refusal.startswith("strewn.xlsx: it is too large")
    assert "save the sheet as CSV" in refusal


def zipped(parts):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return content.getvalue()


def open_document(last_cell):
    """Return an ods file with one payment, and this cell in the far corner of its sheet."""
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    row = "<table:table-row>{}</table:table-row>"
    rows = [row.format("".join(map(cell.format, each))) for each in (HEADER, ROW)]
    gap = '<table:table-cell table:number-columns-repeated="16000"/>'
    rows.append(f'<table:table-row table:number-rows-repeated="1000000">{gap}</table:table-row>')
    rows.append(row.format(gap + (cell.format(last_cell) if last_cell else "")))
    return zipped(
        {
            "mimetype": "application/vnd.oasis.opendocument.spreadsheet",
            "META-INF/manifest.xml": "<manifest/>",
            "content.xml": f'<table:table table:name="a">{"".join(rows)}</table:table>',
        }
    )


def test_other_workbooks_are_refused_only_if_a_far_cell_is_filled(read):
    assert read("padded.ods", open_document(None)) == [[ROW[0]], []]
    assert "Delete what lies outside the table" in read("stray.ods", open_document("x"))
    extent = b"\x81\x01\x00\x94\x01\x10" + struct.pack("<4I", 0, 1_048_575, 0, 16_383)
    binary = zipped({"[Content_Types].xml": "", "xl/worksheets/sheet1.bin": extent})
    assert "Delete what lies outside the table" in read("stray.xlsb", binary)


def test_a_workbook_with_a_damaged_sheet_is_refused(read):
    content = bytearray(workbook({}))
    start = zipfile.ZipFile(io.BytesIO(content)).getinfo("xl/worksheets/sheet2.xml").header_offset
    content[start + 100 : start + 120] = bytes(20)
    assert "damaged" in read("damaged.xlsx", content)


@pytest.mark.parametrize(
    ("name", "start", "repeated"),
    [
        ("payments.csv.gz", ",".join(HEADER) + "\n", ",".join(ROW) + "\n"),
        ("lines.json.gz", "", RECORD + "\n"),
        ("array.json.gz", "[\n", RECORD + ",\n"),
        ("one-line.json.gz", "[", RECORD + ","),
        ("payments.parquet.gz", "PAR1", "0" * 50),
    ],
    ids=lambda each: each if each.endswith(".gz") else "",
)
def test_a_packed_file_of_gigabytes_is_refused_by_name(read, name, start, repeated):
    content = gzip.compress(start.encode()) + gzip.compress(repeated.encode() * 100_000) * 1000
    refusal = read(name, content)
    assert refusal.startswith(f"{name}: ")
    assert "--engine spark" in refusal


def test_a_small_parquet_file_of_too_many_rows_is_refused_by_name(read):
    rows = pl.DataFrame({"card": [1] * 10**6, "terminal": 1, "time": 1_741_000_000})
    pl.concat([rows.lazy()] * 30).sink_parquet(content := io.BytesIO(), statistics=False)
    assert read("many.parquet", content.getvalue()).startswith("many.parquet: it is too large")


def test_files_that_each_fit_are_refused_once_together_they_do_not(read):
    rows = pl.DataFrame({"card": [1] * 500_000, "terminal": 1, "time": 1_741_000_000})
    rows.write_parquet(content := io.BytesIO())
    assert "it is too large" in read("part.parquet", content.getvalue(), "many_copies")


def test_the_consoles_longest_list_needs_little_memory(read):
    content = "".join(f"4{number:015}\n" for number in range(20_000_000 // 17)).encode()
    cards, explained, megabytes = read("list.txt", content, "card_list")
    assert (cards, explained) == (20_000_000 // 17, 1)
    assert megabytes < 450  # With a few Python objects for each line, it takes 1,000.
