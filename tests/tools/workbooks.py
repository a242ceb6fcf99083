"""Writes workbooks as spreadsheet libraries do, and some that are far larger unpacked than packed."""

import zipfile

import openpyxl
from odf.opendocument import OpenDocumentSpreadsheet
from odf.table import Table, TableCell, TableRow
from odf.text import P

ROWS = [["Lab 2"], [], [None, "Task", "WCET", "Period"], [None, None, "us", "ms"], [None, "gyro", 1000, 5]]
ROWS += [[None, "nav", 3000.0000000001, 12]]

book = openpyxl.Workbook()
book.active.append(["Only a note"])
sheet = book.create_sheet("Tasks")
for row in ROWS:
    sheet.append(row)
book.save("tasks.xlsx")
sheet["XFD1048576"] = 1
for number in range(10, 400):
    sheet.cell(number, 1, 1)
book.save("wide.xlsx")


def cell(value, **attributes):
    kind = {"valuetype": "string"} if isinstance(value, str) else {"valuetype": "float", "value": value}
    made = TableCell() if value is None else TableCell(**kind, **attributes)
    if value is not None:
        made.addElement(P(text=str(value)))
    return made


def save_ods(name, rows, repeats=1):
    document, table = OpenDocumentSpreadsheet(), Table(name="Tasks")
    for values in rows:
        row = TableRow(numberrowsrepeated=repeats)
        for value in values:
            row.addElement(cell(value, numbercolumnsrepeated=repeats))
        table.addElement(row)
    document.spreadsheet.addElement(table)
    document.save(name)


save_ods("tasks.ods", ROWS)
save_ods("repeated.ods", [[1]], repeats=9000)
with zipfile.ZipFile("bomb.xlsx", "w", zipfile.ZIP_DEFLATED) as bomb, bomb.open("xl/workbook.xml", "w") as part:
    for _ in range(200):
        part.write(b" " * (1 << 20))
