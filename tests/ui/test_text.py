import re

from distcore.ui.text import with_terms


def test_a_figure_stays_on_one_line_with_its_unit():
    shown = with_terms("<b> loses 1,200 kW at 11 kV and 0.95 pu in 2 stages; 1.4 s.")
    assert re.findall('<span class="dc-whole">(.*?)</span>', shown) == ["1,200 kW", "11 kV", "0.95 ", "1.4 s"]
    assert "0.95 </span><abbr" in shown and shown.startswith("&lt;b&gt;")
