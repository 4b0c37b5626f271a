"""Sites, users and links from .xlsx workbooks."""

import datetime
import zipfile

import openpyxl
import pytest

import coopmec_fast as cm
from coopmec_fast._files import text

HEADER = ["id", "lat", "lon", "Server (GHz)"]
ROWS = [[101, 53.347, -6.244, 1.125], [102, 53.344, -6.255, 3]]
USERS = {"lat": [53.3475, 53.3436], "lon": [-6.245, -6.2541]}
EXPECTED = cm.from_positions(dict(zip(HEADER, zip(*ROWS, strict=True), strict=True)), USERS)


@pytest.fixture
def saved(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            sheet.sheet_state = "hidden" if title == "hidden" else "visible"
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


def rewritten(path, old, new):
    """The workbook with a change to its sheet's XML, as another program would have written it."""
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    assert old in members["xl/worksheets/sheet1.xml"]
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content.replace(old, new))
    return path


VARIANTS = {
    "plain": [HEADER, *ROWS],
    "title and gaps": [["Our sites"], [], HEADER, ROWS[0], [], HEADER, ROWS[1], ["# checked"]],
    "indented": [[None, None, *row] for row in (HEADER, *ROWS)],
    "numbers as text": [HEADER, ["101", "53,347", "6.244 W", 1.125], [102, 53.344, -6.255, "3"]],
    "notes beside": [HEADER, [*ROWS[0], None, "new"], ROWS[1], [None] * 5 + ["remember"]],
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_sheet_reads_like_a_table(saved, variant):
    assert cm.from_positions(saved(Sheet1=VARIANTS[variant]), USERS) == EXPECTED


def test_the_sheet_that_fits_is_found(saved):
    path = saved(About=[["name", "Ann"]], hidden=[HEADER, ROWS[0]], Empty=[], Data=[HEADER, *ROWS])
    assert cm.from_positions(path, USERS) == EXPECTED
    with pytest.raises(ValueError, match="each of the sheets 'Old', 'New' could hold the sites"):
        cm.from_positions(saved(Old=[HEADER, ROWS[0]], New=[HEADER, *ROWS]), USERS)


def test_one_workbook_may_hold_all_three_tables(saved):
    users = [list(USERS), *zip(*USERS.values(), strict=True)]
    path = saved(Users=users, Links=[["from", "to"], [101, 102]], Sites=[HEADER, *ROWS])
    assert cm.from_positions(path, path, links=path, two_way=True) == EXPECTED


def test_a_formula_needs_its_saved_result(saved):
    path = saved(Sheet1=[HEADER, ROWS[0], [102, 53.344, -6.255, "=1+2"]])
    with pytest.raises(ValueError, match=r"cell D3 \(Server \(GHz\)\): this formula has no saved"):
        cm.from_positions(path, USERS)
    with zipfile.ZipFile(path) as archive:
        empty = b"<v />" if b"<v />" in archive.read("xl/worksheets/sheet1.xml") else b"<v></v>"
    assert cm.from_positions(rewritten(path, empty, b"<v>3</v>"), USERS) == EXPECTED


def test_a_range_that_is_stated_too_small_loses_no_rows(saved):
    path = rewritten(saved(Sheet1=[HEADER, *ROWS]), b'ref="A1:D3"', b'ref="A1:A1"')
    assert cm.from_positions(path, USERS) == EXPECTED


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([HEADER, [1, 53.3, "#N/A", 2]], r"sheet 'S', cell C2 \(lon\): .*found '#N/A'"),
        ([HEADER, [1, 53.3, -6.2, datetime.date(2024, 5, 1)]], "cell D2 .*found '2024-05-01"),
        ([HEADER, [1, None, -6.2, 2]], "cell B2 .*missing"),
        ([HEADER, [], [1, 53.3, -6.2, -2]], "cell D3 .*negative"),
        ([HEADER, *ROWS, ["Total", 1, 2, 3]], "row 4: remove this row"),
        ([["id", "lat"], [1, 53.3]], "row 1: no column for longitude"),
        (ROWS, "found no header"),
        ([HEADER], "there are no sites"),
    ],
)
def test_faults_name_the_sheet_and_cell(saved, rows, message):
    with pytest.raises(ValueError, match=f"book.xlsx.*{message}"):
        cm.from_positions(saved(S=rows), USERS)


def test_a_damaged_workbook(saved):
    path = rewritten(saved(Sheet1=[HEADER, *ROWS]), b"</sheetData>", b"</sheet")
    with pytest.raises(ValueError, match="book.xlsx: the workbook is damaged"):
        cm.from_positions(path, USERS)


def test_the_size_limit_holds_for_the_unpacked_content(saved, monkeypatch):
    path = saved(Sheet1=[HEADER, *ROWS])
    monkeypatch.setattr(text, "MAX_FILE_BYTES", path.stat().st_size)
    with pytest.raises(ValueError, match="unpacked: the file is over the size limit"):
        cm.from_positions(path, USERS)
