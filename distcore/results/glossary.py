"""The terms that need explaining, for pages and the report to explain where they appear."""

from __future__ import annotations

import re

# Term: the pattern that finds it, and its meaning.
_TERMS = {
    "AC check": (
        r"\bAC\b",
        "The answer is put through a full alternating-current power flow, from which every electrical figure comes.",
    ),
    "Bound": (r"\b[Bb]ound\b", "A proved lower bound: no answer within the limits can be better."),
    "Bus": (r"\b[Bb]us(es)?\b", "A point of the network where lines meet or customers are connected."),
    "CAIDI": (r"\bCAIDI\b", "How long the average interruption lasts."),
    "CCR": (
        r"\bCCR\b",
        "The score that DEA gives: the share of a candidate's cost, losses and loading that a mix of candidates "
        "would need. At 1, no mix beats it.",
    ),
    "Curtailment": (
        r"[Cc]urtail(ed|ment)",
        "Cutting a generator's output in the hours in which all of it does not fit.",
    ),
    "DEA": (
        r"\bDEA\b|\bCCR\b|\b([Ii]ne|[Ee])fficient\b",
        "Data envelopment analysis. It ranks candidates on cost, losses and loading without putting prices on them.",
    ),
    "DG": (r"\bDG\b", "Distributed generation: solar, wind and other generators inside the distribution network."),
    "Energy not supplied": (
        r"[Ee]nergy not supplied",
        "The energy that customers go without in an average year, because of faults.",
    ),
    "Feeder": (r"\b[Ff]eeders?\b", "A line that leaves a substation, with all that it supplies."),
    "Gap": (
        r"\b[Gg]ap\b|optimal within|from optimal",
        "The distance between an answer and the bound. The optimum is at most this much better.",
    ),
    "Hosting capacity": (
        r"[Hh]osting capacity|\b[Cc]an host\b",
        "The most that one more generator can feed in at a bus before a limit breaks.",
    ),
    "Loading": (r"\b[Ll]oading\b", "What a line, transformer or substation carries, as a share of its rating."),
    "Loss factor": (r"[Ll]oss factor", "A year's mean losses as a share of the losses at peak demand."),
    "N-1": (
        r"\bN-1\b",
        "The criterion that switching can supply all demand after the loss of any one line out of a substation, or "
        "also of a transformer.",
    ),
    "Open point": (r"[Oo]pen points?\b", "The open switch at which two feeders meet."),
    "Operation": (r"\b[Oo]perations?\b", "Opening or closing one line. Isolating a fault is not counted."),
    "P99": (r"\bP99\b", "The 99th percentile: 99 in 100 samples of demand and generation stay below it."),
    "Penetration": (r"\b[Pp]enetration\b", "The kW of distributed generation, in per cent of peak demand."),
    "Present value": (
        r"[Pp]resent value|today's money",
        "Today's money: what later payments are worth now, discounted at the interest rate.",
    ),
    "pu": (r"\bpu\b", "Per unit: a voltage as a share of the nominal voltage. 0.95 pu is 5 % below it."),
    "Radial": (r"\b[Rr]adial\b", "Every supplied bus has exactly one path to one substation, so there is no loop."),
    "Ranking stability": (
        r"Ranking stability",
        "The share of the random seeds with which the same feeder is recommended.",
    ),
    "Reserve tie": (r"[Rr]eserve ties?\b", "A new line that stays open until a fault needs it."),
    "Reverse flow": (r"[Rr]everse flow", "Power that flows from the network back through a substation."),
    "SAIDI": (r"\bSAIDI\b", "The hours that the average customer is without supply in a year."),
    "SAIFI": (r"\bSAIFI\b", "How often the average customer is interrupted in a year."),
    "Seed": (r"\b[Ss]eeds?\b", "Where the random numbers start. The same seed draws the same samples."),
    "Super-efficiency": (
        r"[Ss]uper-efficiency",
        "The CCR score with the candidate left out of the mix, which ranks those that score 1.",
    ),
    "Tie": (r"\b[Tt]ies?\b", "A line that is normally open, and can be closed to supply a feeder from another."),
    "Unserved": (r"[Uu]nserved", "Demand that is without supply."),
    "Volt-var": (
        r"[Vv]olt-var",
        "A generator absorbs reactive power as its voltage rises, which holds the voltage down.",
    ),
    "Voltage collapse": (
        r"[Vv]oltage collapse",
        "The demand is more than the lines can deliver at any voltage, so no power flow exists.",
    ),
}
GLOSSARY = {term: meaning for term, (_, meaning) in _TERMS.items()}


def terms_in(*texts: str) -> dict[str, str]:
    """The terms that occur in these texts with their meanings, in alphabetical order."""
    text = "\n".join(texts)
    return {term: meaning for term, (pattern, meaning) in _TERMS.items() if re.search(pattern, text)}


EVERYDAY = ("Bus", "Feeder", "Loading", "Operation", "Open point", "Tie", "Seed", "Hosting capacity")  # to a planner
_JARGON = {term: entry for term, entry in _TERMS.items() if term not in EVERYDAY}


def explained(*texts: str) -> str:
    """Help text for a label: the meanings of its technical terms. Empty if it has none."""
    return " ".join(f"{term}: {meaning}" for term, meaning in terms_in(*texts).items() if term in _JARGON)


def jargon_in(text: str) -> list[tuple[str, str]]:
    """Split the text into (piece, meaning) pairs. Only the first mention of each term has a meaning."""
    found = [(match, meaning) for pattern, meaning in _JARGON.values() if (match := re.search(pattern, text))]
    pieces, done = [], 0
    for match, meaning in sorted(found, key=lambda pair: pair[0].start()):
        if match.start() >= done:
            pieces += [(text[done : match.start()], ""), (match[0], meaning)]
            done = match.end()
    return [*pieces, (text[done:], "")]
