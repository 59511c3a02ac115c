"""An invented unbalanced feeder, and OpenDSS's own word on any script."""

from pathlib import Path

import dss
import numpy as np

from stochres.case.read import read_case
from stochres.importers.network_file import import_network

FAULTS = Path(__file__).parent / "faults" / "imports"

_REGULATORS = "".join(
    f"New Transformer.reg{n} phases=1 buses=[n2.{n} n2r.{n}] kvs=[7.2 7.2] kvas=[2500 2500]"
    f" xhl=0.05 %loadloss=0.01\n"
    f"New RegControl.reg{n} transformer=reg{n} winding=2 vreg=123 band=1.5 ptratio=60"
    f" ctprim=200 r=1 x=2\n"
    for n in (1, 2, 3)
)
# Two trunks, north and south, joined by a tie of three phases and another of one.
FEEDER = f"""\
Clear
New Circuit.town basekv=69 bus1=grid pu=1.02 r1=0.4 x1=2.5 r0=0.9 x0=4
New Transformer.station buses=[grid mv] conns=[delta wye] kvs=[69 12.47] kvas=[9000 9000] xhl=6
New LineCode.trunk nphases=3 units=km normamps=330
~ rmatrix=(0.29 | 0.10 0.30 | 0.09 0.10 0.28) xmatrix=(0.66 | 0.31 0.65 | 0.24 0.27 0.67)
~ cmatrix=(9 | -3 10 | -1 -2 9)
New LineCode.one nphases=1 rmatrix=[0.8] xmatrix=[0.85] cmatrix=[6] units=km normamps=130
New Line.north mv n0 switch=yes
New Line.n1 n0 n1 trunk 4 units=km
New Line.cut n1 n1s switch=yes
New Line.n2 n1s n2 trunk 3 units=km
{_REGULATORS}
New Line.n3 n2r n3 trunk 3 units=km
New Line.south mv s0 switch=yes
New Line.s1 s0 s1 trunk 2 units=km
New Line.tie s1 n3 switch=yes
New Line.fuse phases=1 bus1=n1.2 bus2=f0.2 switch=yes
New Line.f1 f0.2 f1.2 one 2 units=km
New Line.spur phases=1 bus1=s1.2 bus2=f1.2 switch=yes
Open Line.tie 1
Open Line.spur 1
New Transformer.pole phases=1 windings=3 buses=[f1.2 x.1.0 x.0.2] kvs=[7.2 0.12 0.12]
~ kvas=[75 75 75] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 %imag=0.5 %noloadloss=0.2
New Transformer.mill buses=[s1 m] conns=[wye delta] kvs=[12.47 0.48] kvas=[750 750] xhl=5
New Load.n1 bus1=n1 kv=12.47 kw=450 kvar=150 conn=delta
New Load.n2 phases=1 bus1=n2.1.3 conn=delta kv=12.47 kw=200 kvar=90 model=5
New Load.n3a phases=1 bus1=n3.1 kv=7.2 kw=520 kvar=200
New Load.n3b phases=1 bus1=n3.2 kv=7.2 kw=150 kvar=60 model=2
New Load.n3c phases=1 bus1=n3.3 kv=7.2 kw=300 kvar=110 model=4 cvrwatts=0.8 cvrvars=3
New Load.f1 phases=1 bus1=f1.2 kv=7.2 kw=180 kvar=50
New Load.x1 phases=1 bus1=x.1 kv=0.12 kw=30 kvar=8
New Load.x12 phases=1 bus1=x.1.2 kv=0.24 kw=20 kvar=5
New Load.s1 bus1=s1 kv=12.47 kw=600 kvar=200
New Load.m bus1=m conn=delta kv=0.48 kw=300 kvar=120
New Capacitor.bank bus1=n1 kv=12.47 kvar=450
New CapControl.bank capacitor=bank element=Line.n1 type=kvar onsetting=350 offsetting=-250
Set VoltageBases=[69 12.47 0.48 0.20785]
"""


def imported(folder, addition="", script=FEEDER):
    folder.mkdir(exist_ok=True)
    (folder / "town.dss").write_text(script + addition)
    return read_case(import_network(folder / "town.dss", folder / "case").path)


def solved(script, *commands):
    """The circuit after the script, these commands and a power flow."""
    dss.DSS.AllowChangeDir = False
    engine = dss.DSS.NewContext()
    engine.Text.Command = f'redirect "{script}"'
    for command in (*commands, "set maxcontroliter=100", "solve"):
        engine.Text.Command = command
    assert engine.ActiveCircuit.Solution.Converged
    return engine.ActiveCircuit


def voltages(circuit, case, between_phases=("m",)):
    """In p.u., by bus and phase."""
    volts = dict(zip(circuit.AllNodeNames, circuit.AllBusVolts.view(complex), strict=True))
    found = {}
    for name, phasor in volts.items():
        bus, node = name.split(".")
        if bus in between_phases:
            phasor = (phasor - volts[f"{bus}.{int(node) % 3 + 1}"]) / np.sqrt(3)
        if bus in case.bus_by_name and int(node) <= 3:
            found[bus, int(node)] = abs(phasor) * np.sqrt(3) / 1000 / case.bus_by_name[bus].kv
    return found
