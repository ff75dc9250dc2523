"""The names in Vision's Excel export. Those in Dutch, and those of other versions, map to one English name each."""

from __future__ import annotations

import re


def _pairs(text: str) -> dict[str, str]:
    return dict(pair.strip().split("=") for pair in text.split(";"))


SHEETS = _pairs(
    "knooppunten=nodes; kabels=cables; verbindingen=lines; smoorspoelen=reactance_coils; transformatoren=transformers;"
    "speciale_transformatoren=special_transformers; driewikkelingstransformatoren=three_winding_transformers;"
    "netvoedingen=sources; belastingen=loads; synchrone_generatoren=synchronous_generators; windturbines=wind_turbines;"
    "transformatorbelastingen=transformer_loads; condensatoren=capacitors; shunt_capacitors=capacitors;"
    "spoelen=reactors; shunt_reactors=reactors; pv_s=pvs"
)
# Sheets without effect on a balanced power flow. The parts of cables and lines are added up in their own sheets.
HARMLESS_SHEETS = (
    "(cable|line)_parts|(kabel|verbinding)delen|(zigzag|earthing)_transformers|nulpuntstransformatoren|joints|moffen"
)
SWITCHGEAR_SHEETS = "load_switches|circuit_breakers|fuses|lastschakelaars|vermogen(s)?schakelaars|smeltveiligheden"
_HEADERS = _pairs(
    "nummer=number; guid=number; subnummer=subnumber; naam=name; van=from; naar=to; knooppunt=node; veld=field;"
    "gelijktijdigheid=simultaneity; schakelstand=switch state; faalfrequentie=failure frequency; lengte=length;"
    "reparatieduur=repair duration; trapstand=tap; trapzijde=tap side; trapgrootte=tap size; trapmin=tap min;"
    "trapnom=tap nom; trapmax=tap max; pnul=po; inul=io; schakeling=connection; fasedraaiing=phase shift;"
    "meetzijde=measuring side; measure side=measuring side; regeling=control; own control=control; soort=sort;"
    "hoek=angle; profiel=profile; gedrag=behaviour; behavior=behaviour; belasting=load; opwekking=generation;"
    "asymmetrisch=unbalanced; p-regeling=p-control; q-regeling=q-control; u/q-statiek=u/q-droop; schaling=scaling;"
    "windsnelheid=wind speed; rendementtype=efficiency type; sbij=sat; klokgetal=clock number;"
    "#grootverbruikers=#large customers; #royaalverbruikers=#generous customers; #kleinverbruikers=#small customers"
)
# Columns that are read, or that serve only short circuits, harmonics, maintenance and the drawing
KNOWN_COLUMNS = "|".join(
    f"(.*\\.)?({names})[123]*( ?[ac])?"
    for names in (
        "|".join(sorted(set(map(re.escape, _HEADERS.values())))),
        r"id|[us]nom[123]?'?|inom'?|g[xy]|[rxcpq]|[rxzc][02]\d*|uk.*|pk.*|u(set|band|ref|min|max)|[rx]c|cos phi( nom)?",
        r"[pq](ref|min|max|nom)|p123|q123|sk.*|r/x|z0/z1|i?k ?[,(].*|t,.*|ikp|n|[rx][ae]|step up|f/p.*|rg|xd.*|uf.*",
        r".*(type|name|naam|kort|short)|#.*|maintenance.*|onderhoud.*|(rc|tf)[ -].*|.*(earth|ground)ing|fields|velden",
        r"pri(ce|js)|busbar system|railsysteem|functi(on|e)|bad reachable|slecht bereikbaar|remote.*|verrestatus",
        r"growth|groei|no.-preferr?ed|not preferr?ed|niet-preferent|.* filter|excit.*|bekrachtiging|rotor|breedte",
        r"l(at|ong)itude|(joint |mof)fa.*|year|jaar|revision.*|revisie.*|mutati.*|specifics|bijzonderheden",
    )
)
# fmt: off
UNITS = {  # to kV, MW, ohms, nF, kA, km, hours and shares
    "kv": 1, "v": 1e-3, "mw": 1, "mvar": 1, "mva": 1, "mwp": 1, "kw": 1e-3, "kvar": 1e-3, "kva": 1e-3, "kwp": 1e-3,
    "w": 1e-6, "ohm": 1, "µf": 1e3, "μf": 1e3, "nf": 1, "a": 1e-3, "ka": 1, "m": 1e-3, "km": 1, "min": 1 / 60, "h": 1,
    "%": 0.01, "‰": 1e-3, "pu": 1, "m/s": 1, "·": 1, "°": 1, "graden": 1, "degrees": 1, "/jaar": 1, "/year": 1,
    "/km/jaar": 1, "/km/year": 1,
}
STATES = {"in": True, "on": True, "1": True, "uit": False, "off": False, "out": False, "0": False}
# The share of constant current and of constant impedance, by the name of a load's behaviour
BEHAVIOURS = {
    "constant power": (0, 0), "constant vermogen": (0, 0), "default": (0, 0), "": (0, 0),
    "constant current": (1, 0), "constante stroom": (1, 0),
    "constant admittance": (0, 1), "constant impedance": (0, 1), "constante impedantie": (0, 1),
    "constante admittantie": (0, 1),
}
REACTIVE_SIGNS = {"supply": 1, "leveren": 1, "absorb": -1, "opnemen": -1, "terugleveren": -1}
# fmt: on


def column_name(header: str) -> str:
    """'Knooppunt1.Nummer' gives node1.number, and 'Trapzijde u' gives tap side a."""
    parts = []
    for part in header.split("."):
        match = re.fullmatch(r"(.*?) ?([123]*)( [uiac])?", part[:100], re.DOTALL)
        word, digits, tap = match.groups("") if match else (part, "", "")
        parts.append(_HEADERS.get(word, word) + digits + {" u": " a", " i": " c"}.get(tap, tap))
    return ".".join(parts)
