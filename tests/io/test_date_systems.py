import datetime
import io

import openpyxl
import pytest
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from distcore.io.loading import open_files


@pytest.mark.parametrize("epoch", [WINDOWS_EPOCH, MAC_EPOCH])
def test_a_workbook_counts_its_days_from_1900_or_1904(epoch):
    book, saved, moment = openpyxl.Workbook(), io.BytesIO(), datetime.datetime(2025, 3, 1, 6)
    book.epoch = epoch
    book.active.append([moment])
    book.save(saved)
    assert open_files({"times.xlsx": saved.getvalue()}).sources[0].head == [[moment]]
