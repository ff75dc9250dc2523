"""Workbooks from rows of cells, by sheet."""

import io
from xml.sax.saxutils import escape

import openpyxl

from distcore.io.archive import write_zip


def xlsx(sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(saved)
    return saved.getvalue()


def ods(sheets):
    """Padded to the edges of the sheet, as LibreOffice does."""

    def cell(text):
        kind = f'o:value-type="float" o:value="{text}"' if text[:1].isdigit() else 'o:value-type="string"'
        return f"<t:table-cell {kind}><x:p>{escape(text)}</x:p></t:table-cell>"

    def table(name, rows):
        edge = '<t:table-cell t:number-columns-repeated="16000"/></t:table-row>'
        body = "".join(f"<t:table-row>{''.join(map(cell, row))}{edge}" for row in rows)
        return f'<t:table t:name="{name}">{body}<t:table-row t:number-rows-repeated="1048000">{edge}</t:table>'

    tables = "".join(table(name, rows) for name, rows in sheets.items())
    return write_zip({"content.xml": f'<o:document xmlns:o="o" xmlns:t="t" xmlns:x="x">{tables}</o:document>'.encode()})
