"""What the two studies of distributed generation found."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

from distcore.network.model import BASE_KVA
from distcore.powerflow.result import PowerFlow
from distcore.results import palette
from distcore.results.charts import has_profile, overlaid_profiles
from distcore.results.differences import Names, by_voltage
from distcore.results.network_map import Shading, graded
from distcore.results.sentences import Figure, kilowatts
from distcore.results.view import Card, Charts, MapView, ResultView, StudyView, Tables
from distcore.studies.dg import presentation as dg
from distcore.studies.dg.conditions import LIGHT, PEAK
from distcore.studies.dg.headroom import ACCEPTED_RISK, already_broken
from distcore.studies.dg.solve import AS_SWITCHED, RECONFIGURED, DgComparison
from distcore.studies.hosting import presentation as hosting
from distcore.studies.hosting.presentation import unrated_note

_OF_PEAK = "{:,.0f} % of peak".format


class DgView(StudyView[DgComparison]):
    @property
    def condition(self) -> str:
        """The demand at which DG is limited, which the map shows."""
        return self.result.first_breach.condition if self.result.first_breach else LIGHT

    def flows(self, condition: str, operation: str = AS_SWITCHED) -> dict[str, PowerFlow | None]:
        return {f"{level:g} %": self.result.flow(level, condition, operation) for level in self.result.curve().index}

    is_at_own_operating_point = True

    def difference_from(self, base: ResultView, names: Names) -> MapView | None:
        """At the highest level that both have."""
        if not isinstance(base, DgView) or not (
            levels := set(base.result.curve().index) & set(self.result.curve().index)
        ):
            return None
        shared = base.condition if base.condition in set(self.result.table["condition"]) else PEAK
        before, after = (view.result.flow(max(levels), shared) for view in (base, self))
        lead = f"{shared}, with DG at {max(levels):g} % of peak demand. "
        return by_voltage(before, MapView(self.case, after), names, lead)

    def _headline(self) -> str:
        return dg.headline(self.result)

    def _proof(self) -> str:
        return dg.proof_sentence(self.result)

    def _warnings(self) -> Sequence[str]:
        return [unrated_note(self.case), *hosting.reliance_warnings(self.result.internals.checked)]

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
        breach, peak_kw = self.result.first_breach, self.result.internals.tabulated[PEAK].added[0].real.sum() * BASE_KVA
        level = breach.penetration if breach else self.result.table["penetration"].max()
        fits = f"This much {'' if self.result.counts_own_generators else 'new '}generation fits"
        fits += f", {math.floor(level):,} % of peak demand"
        if len(self.result.internals.tabulated[PEAK].added) > 1:
            fits += f", in {100 - 100 * ACCEPTED_RISK:g} % of the random placements"
        if not breach:
            said = [f"{fits}. No higher level was tried.", *self.warnings]
            return Card(f"{kilowatts(peak_kw * level / 100)} or more", " ".join(said))
        limit = hosting.breach_words(breach)
        if level < 1 and already_broken(breach, self.result.internals.checked):
            return Card(
                kilowatts(0),
                " ".join([f"No more generation fits. The limit is {limit}, which is broken already.", *self.warnings]),
                True,
            )
        return Card(kilowatts(peak_kw * level / 100), " ".join([f"{fits}. The limit is {limit}.", *self.warnings]))

    def _map(self) -> MapView:
        levels, breach = self.result.curve().index, self.result.first_breach
        level = min((level for level in levels if breach and level > breach.penetration), default=levels.max())
        generators = breach.generators if breach else self.result.internals.tabulated[LIGHT].generators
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

    def _charts(self) -> Charts:
        curves: Charts = {
            title: functools.partial(dg.curve_chart, self.case, self.result, condition, name)
            for title, (name, condition) in self._curves().items()
        }
        if not any(has_profile(self.result.flow(level, self.condition)) for level in self.result.curve().index):
            return curves
        return curves | {"Voltage profiles": lambda: overlaid_profiles(self.case, self.flows(self.condition))}

    def _captions(self) -> dict[str, str]:
        conditions = {title: condition for title, (_, condition) in self._curves().items()}
        return {title: f"{conditions.get(title, self.condition)}." for title in self.charts}


VIEW = DgView
