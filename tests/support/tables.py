"""Writing workbooks for the tests of tables."""

import io
import zipfile

import openpyxl


def workbook(adjust=None, **sheets):
    """Return the bytes of a workbook with these rows on each sheet, after `adjust(book)`."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if adjust:
        adjust(book)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def replace_xml(content, part, change):
    """Return a workbook in which `change` has rewritten the text of one file of the archive."""
    with (
        zipfile.ZipFile(io.BytesIO(content)) as old,
        zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for name in old.namelist():
            text = old.read(name).decode()
            changed = change(text) if name.endswith(part) else text
            assert (changed != text) == name.endswith(part)
            new.writestr(name, changed)
    return buffer.getvalue()
