"""What the two studies of distributed generation found."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

from distcore.case.branches import branches_of
from distcore.case.model import Case
from distcore.powerflow.network import BASE_KVA
from distcore.powerflow.result import PowerFlow
from distcore.studies.dg.comparison import AS_SWITCHED, RECONFIGURED, DgComparison
from distcore.studies.dg.conditions import LIGHT, PEAK
from distcore.studies.dg.headroom import ACCEPTED_RISK
from distcore.studies.dg.hosting import Hosting
from distcore.views import dg, hosting, palette
from distcore.views.charts import has_profile, overlaid_profiles
from distcore.views.findings.finding import Card, Drawings, MapView, StudyFinding, Tables
from distcore.views.network_map import Shading, change_marks, graded
from distcore.views.sentences import Figure, kilowatts, whole
from distcore.words import counted, named

_OF_PEAK = "{:,.0f} % of peak".format


def _unrated(case: Case) -> str:
    """Without ratings the room comes out far larger than the lines could carry."""
    has_ratings = (branches_of(case).query("status != 'candidate' and not is_transformer")["max_a"] < math.inf).any()
    return "" if has_ratings else "No line has a rating, so overloads of lines are not checked."


class DgFinding(StudyFinding[DgComparison]):
    @property
    def condition(self) -> str:
        """The demand at which DG is limited, which the map shows."""
        return self.result.first_breach.condition if self.result.first_breach else LIGHT

    def flows(self, condition: str, operation: str = AS_SWITCHED) -> dict[str, PowerFlow | None]:
        return {f"{level:g} %": self.result.flow(level, condition, operation) for level in self.result.curve().index}

    def _headline(self) -> str:
        return dg.headline(self.result)

    def _proof(self) -> str:
        return dg.proof_sentence(self.result)

    def _warnings(self) -> Sequence[str]:
        return [_unrated(self.case)]

    def _notes(self) -> Sequence[str]:
        return dg.notes(self.result)

    def _figures(self) -> list[Figure]:
        result, losses = self.result, self.result.curve()["losses_kw"]
        breaches = {"DG that fits": result.first_breach}
        breaches |= (
            {}
            if result.curve(operation=RECONFIGURED).empty
            else {"DG that fits with switching": result.reconfigured_breach}
        )
        figures = [
            Figure.plain(label, hosting.fitting_percent(breach), _OF_PEAK, False)
            if breach
            else Figure.plain(label, losses.index.max(), "{:,.0f} % or more".format, False)
            for label, breach in breaches.items()
        ]
        least = result.least_losses_penetration
        return [
            *figures,
            Figure.plain("Least losses at", least, _OF_PEAK, None),
            Figure.plain("Peak losses there", None if least is None else losses[least], kilowatts),
        ]

    def _card(self) -> Card:
        breach, peak_kw = self.result.first_breach, self.result._conditions[PEAK].added[0].real.sum() * BASE_KVA
        level = breach.penetration if breach else self.result.table["penetration"].max()
        fits = f"This much {'' if self.result.counts_own_generators else 'new '}generation fits"
        fits += f", {math.floor(level):,} % of peak demand"
        if len(self.result._conditions[PEAK].added) > 1:
            fits += f", in {100 - 100 * ACCEPTED_RISK:g} % of the random placements"
        if not breach:
            said = [f"{fits}. No higher level was tried.", *self.warnings]
            return Card(f"{kilowatts(peak_kw * level / 100)} or more", " ".join(said))
        limit = hosting.breach_words(breach)
        return Card(kilowatts(peak_kw * level / 100), " ".join([f"{fits}. The limit is {limit}.", *self.warnings]))

    def _map(self) -> MapView:
        levels, breach = self.result.curve().index, self.result.first_breach
        level = min((level for level in levels if breach and level > breach.penetration), default=levels.max())
        generators = breach.generators if breach else self.result._conditions[LIGHT].generators
        flow = self.result.flow(level, self.condition, generators=generators)
        by_loading = breach and breach.limit.endswith(("rating", "capacity"))
        state = hosting.condition_words(self.condition, generators)
        caption = f"DG at {level:g} % of peak demand, at {state}{'' if flow else ': voltage collapse'}."
        if flow and not breach and (bare := self.result.flow(0, self.condition)):  # all voltages would be one colour
            rise = (100 * (flow.buses["voltage_pu"] - bare.buses["voltage_pu"])).dropna()
            shading = Shading("bus", graded(rise, "%", palette.SEVERITY[:4]))
            return MapView(self.case, flow, shading=shading, caption=f"{caption} Each bus by its rise in voltage.")
        return MapView(self.case, flow, colour_by="Loading" if by_loading else "Voltage", caption=caption)

    def _tables(self) -> Tables:
        return {"Levels": dg.figure_table(self.result)}

    def _curves(self) -> dict[str, tuple[str, str]]:
        """By title: the column, and the demand at which it tells most."""
        titles = dg.curve_titles(self.result)
        return {title: (name, PEAK if name in ("losses_kw", "vmin_pu") else self.condition) for name, title in titles}

    def _charts(self) -> Drawings:
        curves: Drawings = {
            title: functools.partial(dg.curve_chart, self.case, self.result, condition, name)
            for title, (name, condition) in self._curves().items()
        }
        if not any(has_profile(self.result.flow(level, self.condition)) for level in self.result.curve().index):
            return curves
        return curves | {"Voltage profiles": lambda: overlaid_profiles(self.case, self.flows(self.condition))}

    def _captions(self) -> dict[str, str]:
        conditions = {title: condition for title, (_, condition) in self._curves().items()}
        return {title: f"{conditions.get(title, self.condition)}." for title in self.charts}


class HostingFinding(StudyFinding[Hosting]):
    def _headline(self) -> str:
        return hosting.headline(self.result)

    def _proof(self) -> str:
        return hosting.detail(self.result)

    def _warnings(self) -> Sequence[str]:
        return [_unrated(self.case)]

    def _notes(self) -> Sequence[str]:
        result = self.result
        return [
            hosting.switching_sentence(result.switching) if result.switching else "",
            hosting.checked_sentence(result),
            hosting.broken_today(result._checked),
            hosting.own_limits(self.case),
        ]

    def _figures(self) -> list[Figure]:
        if (buses := hosting.limited_buses(self.result)).empty:
            return [Figure.plain("Buses studied", len(self.result.buses), whole, None)]
        rooms = {"Least room": 0, "Typical room": 0.5, "Most room": 1}
        return [
            *(Figure.plain(label, buses["kw"].quantile(share), kilowatts, False) for label, share in rooms.items()),
            Figure.plain("Buses limited by voltage", buses["limit"].str.contains("voltage").sum(), whole, None),
        ]

    def _card(self) -> Card:
        if (room_kw := hosting.limited_buses(self.result)["kw"]).empty:
            return Card("No figure", self.headline)
        weakest = f"The weakest, {named('bus', room_kw.idxmin())}, takes {kilowatts(room_kw.min())}."
        if len(self.result.buses) < len(self.case.table("buses")):
            weakest += f" The study was stopped after {counted(len(self.result.buses), 'bus')}."
        said = [
            f"A typical bus has room for a generator of this size {hosting.basis(self.result)}.",
            weakest,
            *self.warnings,
        ]
        return Card(kilowatts(room_kw.median()), " ".join(said))

    def _map(self) -> MapView:
        best, today = self.result.switching, branches_of(self.case).query("status == 'open'")["line"]
        marks = change_marks(today, best.open_lines) if best else []
        caption = f"Each bus by the most that one more generator can feed in there, {hosting.basis(self.result)}."
        return MapView(self.case, self.result.flow, marks, shading=hosting.shading(self.result), caption=caption)

    def _tables(self) -> Tables:
        return {"Buses, least room first": hosting.bus_table(self.result)}
