"""Writes workbooks into the current folder. With a seed as its argument, it writes damaged ones."""

import random
import re
import sys
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any
from zipfile import ZIP_DEFLATED, ZipFile

from cases import Case, report, spell
from openpyxl import Workbook, load_workbook
from openpyxl.utils.datetime import CALENDAR_MAC_1904

SHEET = "xl/worksheets/sheet1.xml"
PLAIN: list[list[Any]] = [["item", "n"], ["tea", 1], ["rye", 2]]
TYPED: list[list[Any]] = [
    ["id", "day", "at", "clock", "spent", "share", "zip", "ok", "text"],
    [
        1,
        date(2024, 2, 29),
        datetime(2024, 3, 1, 23, 59, 59),
        time(7, 5),
        timedelta(hours=36),
        0.25,
        "01234",
        True,
        " a\nb ",
    ],
    [
        2,
        date(1904, 1, 2),
        datetime(1999, 12, 31, 0, 0, 0, 250000),
        None,
        None,
        -1234.75,
        "90210",
        False,
        "<é & 𝄞>",
    ],
    [
        2**53,
        date(9999, 12, 31),
        None,
        time(23, 59, 1),
        timedelta(seconds=1),
        None,
        "12",
        None,
        "#REF!",
    ],
]


def book(rows: list[list[Any]]) -> Any:
    workbook = Workbook()
    for row in rows:
        workbook.active.append(row)
    return workbook


def served(name: str, cell: Any) -> Any:
    match cell:
        case time():
            return cell.isoformat()
        case timedelta():
            seconds = int(cell.total_seconds())
            return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
        case datetime() if name == "day":
            return cell.date()
        case "#N/A":
            return None
        case _:
            return cell


def read(file: str, header: int = 1, last: int | None = None, **settings: Any) -> Case:
    """The rows as openpyxl reads them."""
    workbook = load_workbook(file, data_only=True)
    sheet = workbook[settings.get("sheet", "Sheet")]
    names, *rows = sheet.iter_rows(min_row=header, max_row=last, values_only=True)
    records = [
        {
            name: served(name, cell)
            for name, cell in zip(names, row, strict=True)
            if name
        }
        for row in rows
    ]
    # Without a key, rows are listed by their columns, with null first.
    records.sort(
        key=lambda record: [(cell is not None, cell) for cell in record.values()]
    )
    return Case(file, {"": spell(records)}, settings=settings)


def edit(file: str, part: str, change: Callable[[bytes], bytes]) -> None:
    with ZipFile(file) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    parts[part] = change(parts.get(part, b""))
    with ZipFile(file, "w", ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def values() -> list[Case]:
    book(TYPED).save("typed.xlsx")
    mac, iso = book(TYPED), book(TYPED)
    mac.epoch, iso.iso_dates = CALENDAR_MAC_1904, True
    mac.save("mac.xlsx")
    iso.save("iso.xlsx")
    days = [date(1850, 6, 1), date(1900, 1, 1), date(1900, 2, 28), date(1900, 3, 1)]
    book([["day"], *([day] for day in days)]).save("early.xlsx")
    book([["n"], [1], [None], [3], ["#N/A"], [5]]).save("gaps.xlsx")
    book([*PLAIN, ["oat", "#DIV/0!"]]).save("error.xlsx")
    book(PLAIN).save("bare")
    book(PLAIN).save("misnamed.csv")
    return [
        *map(read, ["typed.xlsx", "mac.xlsx", "iso.xlsx", "early.xlsx", "gaps.xlsx"]),
        Case("error.xlsx", refusal=["line 4", "'#DIV/0!'", "type: string"]),
        Case("bare", {"": '[{"item":"rye","n":2},{"item":"tea","n":1}]'}),
        Case("misnamed.csv", refusal=["is a workbook", ".xlsx"]),
    ]


def formulas() -> list[Case]:
    for file in ["uncalculated.xlsx", "calculated.xlsx", "zeros.xlsx"]:
        book([*PLAIN, ["oat", "=B3*4"]]).save(file)
    edit(
        "calculated.xlsx",
        SHEET,
        lambda xml: re.sub(rb"</f><v.*?</c>", b"</f><v>8</v></c>", xml),
    )
    edit(
        "zeros.xlsx",
        SHEET,
        lambda xml: re.sub(rb"</f><v.*?</c>", b"</f><v>0</v></c>", xml),
    )
    return [
        Case("uncalculated.xlsx", refusal=["B4 was never calculated"]),
        read("uncalculated.xlsx", last=3, csv={"footerRows": 1}),
        *map(read, ["calculated.xlsx", "zeros.xlsx"]),
    ]


def layouts() -> list[Case]:
    titled = book([["Stock"], [], *([None, *row] for row in PLAIN)])
    titled.active.merge_cells("A1:C1")
    titled.active.row_dimensions[4].hidden = True
    titled.active.column_dimensions["C"].hidden = True
    titled.active["XFD1048576"].number_format = "0.00"
    titled.save("report.xlsx")
    merged = book([*PLAIN, [None, 5]])
    merged.active.merge_cells("A3:A4")
    merged.save("merged.xlsx")
    book([*PLAIN, ["Total", 3]]).save("totals.xlsx")
    sheets = book(PLAIN)
    sheets.create_sheet("Empty")
    other = sheets.create_sheet("Q1 & Q2")
    other.append(["town"])
    other.append(["Graz"])
    sheets.save("sheets.xlsx")
    other.sheet_state = "hidden"
    sheets.save("hidden.xlsx")
    return [
        Case("report.xlsx", read("hidden.xlsx").answers),
        *map(read, ["merged.xlsx", "hidden.xlsx"]),
        read("hidden.xlsx", sheet="Q1 & Q2"),
        Case("totals.xlsx", refusal=["line 4", "csv.footerRows"]),
        Case(
            "sheets.xlsx",
            refusal=["the sheets 'Sheet', 'Q1 & Q2'", "set the entity's sheet"],
        ),
        Case(
            "sheets.xlsx",
            refusal=["no sheet 'Q3'", "'Empty'"],
            settings={"sheet": "Q3"},
        ),
    ]


def bombs() -> list[Case]:
    book(PLAIN).save("padded.xlsx")
    edit("padded.xlsx", SHEET, lambda xml: xml + b" " * (48 << 20))
    book([["t"], *([["x"]] * 99)]).save("repeated.xlsx")
    edit(
        "repeated.xlsx",
        SHEET,
        lambda xml: re.sub(rb't="inlineStr"><is><t>x</t></is>', b't="s"><v>1</v>', xml),
    )
    strings = b"<sst><si><t>t</t></si><si><t>" + b"x" * (1 << 20) + b"</t></si></sst>"
    edit("repeated.xlsx", "xl/sharedStrings.xml", lambda _: strings)
    return [
        Case(file, refusal=["more than the limit of 32 MiB"])
        for file in ["padded.xlsx", "repeated.xlsx"]
    ]


def damaged(seed: int) -> list[Case]:
    chance = random.Random(seed)
    pieces = [
        b"",
        b"0",
        b"-1",
        b"60",
        b"4294967296",
        b"1e308",
        b"NaN",
        b"A1",
        b"ZZZZZZ9",
        b"s",
        b"e",
        b"d",
        b"<",
        b"[",
    ]

    def damage(xml: bytes) -> bytes:
        """Replaces an attribute's value or an element's text, so that most of the XML still parses."""
        spans = [match.span(1) for match in re.finditer(rb'(?:="|>)([^"<>]+)', xml)]
        start, end = chance.choice(spans)
        return xml[:start] + chance.choice(pieces) + xml[end:]

    original = book(TYPED)
    original.active.merge_cells("F3:F4")
    original.save("original.xlsx")
    files = [f"{number}damaged.xlsx" for number in range(100)]
    for file in files:
        content = bytearray(Path("original.xlsx").read_bytes())
        if chance.random() < 0.2:
            content[chance.randrange(len(content))] = chance.randrange(256)
            Path(file).write_bytes(content)
            continue
        Path(file).write_bytes(content)
        for _ in range(chance.randint(1, 3)):
            edit(
                file,
                chance.choice([SHEET] * 6 + ["xl/styles.xml", "xl/workbook.xml"]),
                damage,
            )
    return [Case(file) for file in files]


if __name__ == "__main__":
    report(
        damaged(int(sys.argv[1]))
        if sys.argv[1:]
        else values() + formulas() + layouts() + bombs()
    )
