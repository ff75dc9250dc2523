"""A small synthetic case that every study can work on, and ways to compare and to edit study files."""

import io
import json
import zipfile
from pathlib import Path

import msgspec
from pytest import approx

from distcore import NoAnswerError
from distcore.io import study_file
from distcore.io.document import Document
from distcore.studies.base import Run
from distcore.studies.registry import STUDIES
from tests.networks import case

VERSION_1 = Path(__file__).with_name("version1.distcore")
VERSION_2 = Path(__file__).with_name("version2.distcore")
HAMLET = {
    "buses": "bus,kv,p_kw,q_kvar,customers,x,y; Grid,33,0,0,,0,1; North,11,0,0,,0,0; 007,11,900,300,200,1,0;"
    "NA,11,700,200,150,2,0; Mühle,11,600,150,90,3,0; 7,11,300,100,60,4,0; South,11,0,0,,5,0; New,11,0,0,,2,1",
    "lines": "line,from_bus,to_bus,status,conductor,length_km,failures_per_year,repair_h;"
    "n1,North,007,closed,thick,2,0.2,4; n2,007,NA,closed,thin,1.5,0.15,4; n3,NA,Mühle,closed,thin,2,0.2,5;"
    "tie,Mühle,7,open,thin,1,0.1,4; s1,South,7,closed,thin,1,0.1,4; cross,007,Mühle,open,thin,4,0.3,4;"
    "w1,NA,New,candidate,,1,,; w2,7,New,candidate,,2.5,,",
    "transformers": "transformer,hv_bus,lv_bus,rating_kva,vk_percent,vkr_percent; T1,Grid,North,2500,6,0.6;"
    "T2,Grid,North,2500,6,0.6",
    "substations": "bus,capacity_kva; Grid,; South,1100",
    "substation_options": "bus,option,added_kva,cost; South,second,2000,9000",
    "generators": "generator,bus,p_kw,dispatchable,p_max_kw,min_pf; chp,NA,100,yes,300,0.9; roof,Mühle,80,no,,",
    "conductors": "conductor,r_ohm_per_km,x_ohm_per_km,max_a,cost_per_km; thin,0.6,0.4,110,10000;"
    "thick,0.2,0.35,300,16000",
    "stages": "stage,years; 2030,5; 2035,10",
    "demand": "bus,stage,p_kw; 007,2030,900; NA,2030,700; Mühle,2030,600; 7,2030,300;"
    "007,2035,1000; NA,2035,800; Mühle,2035,700; 7,2035,600; New,2035,900",
    "levels": "level,hours,demand_scale,dg_scale; winter,3000,1,0.2; summer,5760,0.5,1",
    "settings": "setting,value; name,Hamlet (synthetic); vmin_pu,0.94; vmax_pu,1.05; energy_price_per_kwh,0.08",
}


def hamlet(**tables):
    return case(**HAMLET | tables)


def run(study, on, stop=None, **options):
    """The answer, or the nearest to one."""
    request = STUDIES[study].request(on, options)
    try:
        return Run(request, request.solve(stop))
    except NoAnswerError as error:
        if error.nearest is None:
            raise
        return Run(request, error.nearest)


def leaves(value, place=()):
    """Nested data as one flat dictionary."""
    if isinstance(value, dict | list | tuple) and value:
        items = value.items() if isinstance(value, dict) else enumerate(value)
        return {path: leaf for key, item in items for path, leaf in leaves(item, (*place, key)).items()}
    return {place: None if isinstance(value, dict | list | tuple) else value}


def assert_same(found, expected):
    near = {at: approx(leaf, 1e-9, 1e-9) if isinstance(leaf, float) else leaf for at, leaf in leaves(expected).items()}
    assert leaves(found) == near


def document_of(content):
    return json.loads(zipfile.ZipFile(io.BytesIO(content)).read("study.json"))


def packed(document):
    """A file of this JSON, with new checksums."""
    return study_file.packed(msgspec.convert(document, Document))


def edited(place, value, checksums=True):
    """The version 2 file with one entry changed: as a program would write it, or by hand, with the old checksums."""
    document = group = document_of(VERSION_2.read_bytes())
    *path, last = place
    for step in path:
        group = group[step]
    if value is ...:
        del group[last]
    else:
        group[last] = value(group[last]) if callable(value) else value
    return packed(document) if checksums else zipped(json.dumps(document).encode())


def as_from_release(content):
    """The same results, as if they had come from a version 1 file."""
    document = study_file.unpacked(content, "a.distcore")
    return study_file.packed(document.with_each_run(lambda run: msgspec.structs.replace(run, from_release=True)))


def zipped(text, name="study.json"):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, text)
    return buffer.getvalue()
