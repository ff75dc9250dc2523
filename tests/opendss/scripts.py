"""A small synthetic feeder as a script, with most of what the import has to bring."""

from distcore.io.loading import load_files
from distcore.io.options import ImportOptions

FEEDER = """\
Clear
New object=Circuit.Small basekv=12.47 pu=1.02 bus1=Sub r1=0 x1=0.001 r0=0 x0=0.001
New WireData.Al Rac=0.3 Runits=km GMRac=0.5 GMRunits=cm radius=0.7 radunits=cm normamps=300
New LineGeometry.Pole nconds=2 nphases=1 reduce=no
~ cond=1 wire=Al x=0 h=9 units=m
~ cond=2 wire=Al x=0.5 h=8 units=m reduce=yes
New LineCode.Main nphases=3 units=km rmatrix=[0.3 | 0.1 0.3 | 0.1 0.1 0.3] ! a comment
more xmatrix=(0.6 | 0.2 0.6 | 0.2 0.2 0.6), cmatrix="0 | 0 0 | 0 0 0"
/* New Line.Old bus1=Sub bus2=Z
*/
New Transformer.RegA phases=1 buses=[Sub.1 R.1] kvs=[7.2 7.2] kvas=[2000 2000] xhl=(1 100 /) %loadloss=0.01
New Transformer.RegB like=RegA buses=[Sub.2 R.2]
New Transformer.RegC like=RegA buses=[Sub.3 R.3]
New RegControl.RegA transformer=RegA winding=2 vreg=125 band=1 ptratio=60
New Line.Head R A Main 2 units=km
New Line.Sw1 bus1=A bus2=B switch=yes
New Line.Far bus1=B bus2=C linec=Main len=3000 units=m
New Line.Side bus1=A bus2=D linecode=Main length=1
New Line.Tap bus1=C.2 bus2=E.2 geometry=Pole length=1 units=km
New Transformer.Service phases=1 windings=3 buses=[E.2 X.1.0 X.0.2] kvs=[7.2 .12 .12] kvas=[50 50 50] xhl=2 xht=2 xlt=1
New Load.House bus1=X.1.2 phases=1 kv=0.24 kw=20 pf=0.95
New Load.Works bus1=C kv=12.47 kw=900 kvar=300 model=2
New Load.Shop bus1=D.1 phases=1 kv=7.2 kw=100 kvar=50
Load.Shop.kw=200
New Capacitor.Bank bus1=B kv=12.47 kvar=300
New PVSystem.Roof bus1=X.1.2 phases=1 kv=0.24 kva=6 pmpp=5 irradiance=1
Set VoltageBases=[12.47, 0.208]
CalcV
"""
NEXT_LINE = FEEDER.count("\n") + 1


def read(more="", files=None, **options):
    """The feeder, with more commands and files."""
    files = {"Master.dss": FEEDER + more} | (files or {})
    contents = {name: text if isinstance(text, bytes) else text.encode() for name, text in files.items()}
    return load_files(contents, ImportOptions(**options))


def row(case, table, row_id):
    frame = case.table(table)
    return frame.set_index(frame.columns[0]).loc[row_id]
