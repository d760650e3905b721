"""The order of a RAW file's sections and of the fields in its records, by version."""

VERSIONS = range(29, 36)

# A record's lines, by section. Multi-terminal lines and correction tables have as many as they say.
LINES = {
    "transformer": ("transformer", "impedances", "winding", "winding", "winding"),
    "two-terminal DC": ("two-terminal DC", "converter", "converter"),
    "VSC DC": ("VSC DC", "VSC converter", "VSC converter"),
}

# By kind of line: the first version of each layout, and its fields up to the last one read. "_" is one not read.
_RATES = "RATE" + " _" * 11
_OWNERS = "_ " * 8
_CONVERTER = "BUS NB ANMX ANMN RC XC EBAS TR TAP"
_BLOCKS = " ".join(f"N{k} B{k}" for k in range(1, 9))
_SWITCHED_BLOCKS = " ".join(f"S{k} N{k} B{k}" for k in range(1, 9))
_LAYOUTS = {
    "case": {29: "IC SBASE REV XFRRAT NXFRAT"},
    "bus": {
        29: "I NAME BASKV IDE GL BL AREA ZONE VM VA",
        31: "I NAME BASKV IDE AREA ZONE _ VM VA",
        33: "I NAME BASKV IDE AREA ZONE _ VM VA NVHI NVLO",
    },
    "load": {
        29: "I ID STATUS AREA ZONE PL QL IP IQ YP YQ",
        32: "I ID STATUS AREA ZONE PL QL IP IQ YP YQ _ SCALE",
        34: "I ID STATUS AREA ZONE PL QL IP IQ YP YQ _ SCALE _ DGENP DGENQ DGENF",
    },
    "fixed shunt": {29: "I ID STATUS GL BL"},
    "generator": {
        29: f"I ID PG QG QT QB VS IREG _ _ _ RT XT _ STAT RMPCT PT PB {_OWNERS} WMOD WPF",
        35: f"I ID PG QG QT QB VS IREG _ _ _ _ RT XT _ STAT RMPCT PT PB _ {_OWNERS} WMOD WPF",
    },
    "branch": {29: "I J CKT R X B RATE _ _ GI BI GJ BJ ST", 34: f"I J CKT R X B NAME {_RATES} GI BI GJ BJ ST"},
    "system switching device": {29: f"I J CKT X {_RATES} STAT _ _ _ NAME"},
    "transformer": {
        29: "I J K CKT CW CZ CM MAG1 MAG2 _ NAME STAT",
        34: f"I J K CKT CW CZ CM MAG1 MAG2 _ NAME STAT {_OWNERS} _ ZCOD",
    },
    "impedances": {29: "R1-2 X1-2 SBASE1-2 R2-3 X2-3 SBASE2-3 R3-1 X3-1 SBASE3-1"},
    "winding": {
        29: "WINDV NOMV ANG RATE _ _ COD _ RMA RMI _ _ NTP TAB",
        34: f"WINDV NOMV ANG {_RATES} COD _ RMA RMI _ _ NTP TAB",
        35: f"WINDV NOMV ANG {_RATES} COD _ _ RMA RMI _ _ NTP TAB",
    },
    "area": {29: "I _ _ _ NAME"},
    "zone": {29: "I NAME"},
    "two-terminal DC": {29: "NAME MDC RDC SETVL VSCHD _ RCOMP"},
    "converter": {29: f"{_CONVERTER} _ _ _ _ _ _ _ XCAP", 35: f"{_CONVERTER} _ _ _ _ _ _ _ _ XCAP"},
    "VSC DC": {29: "NAME MDC RDC"},
    "VSC converter": {
        29: "BUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX _ _ MAXQ MINQ IREG RMPCT",
        35: "BUS TYPE MODE DCSET ACSET ALOSS BLOSS MINLOSS SMAX _ _ MAXQ MINQ IREG _ RMPCT",
    },
    "multi-terminal DC": {29: "NAME NCONV NDCBS NDCLN MDC VCONV _ VCONVN"},
    "multi-terminal converter": {29: f"{_CONVERTER} _ _ _ SETVL"},
    "DC bus": {29: "IDC IB _ _ _ IDC2"},
    "DC link": {29: "IDC JDC _ RDC", 31: "IDC JDC _ _ RDC"},
    "FACTS device": {29: "NAME I J MODE PDES QDES VSET SHMX _ _ _ _ _ LINX RMPCT _ SET1 SET2 _ IREG"},
    "switched shunt": {
        29: f"I MODSW _ _ _ _ BINIT {_BLOCKS}",
        30: f"I MODSW _ _ _ _ _ BINIT {_BLOCKS}",
        32: f"I MODSW ADJM STAT _ _ _ _ _ BINIT {_BLOCKS}",
        35: f"I ID MODSW ADJM STAT _ _ _ _ _ _ BINIT {_SWITCHED_BLOCKS}",
    },
    "GNE device": {29: "NAME"},
    "induction machine": {29: "I ID STAT _ _ AREA ZONE _ _ _ _ _ _ PSET"},
}


def field_places(kind: str, version: int) -> dict[str, int]:
    layouts = _LAYOUTS.get(kind, {29: ""})
    names = layouts[max(first for first in layouts if first <= version)].split()
    return {name: place for place, name in enumerate(names) if name != "_"}


def section_names(version: int) -> list[str]:
    early, late = version <= 30, version >= 34
    return [
        *["system-wide"] * late,
        *("bus", "load"),
        *["fixed shunt"] * (not early),
        *("generator", "branch"),
        *["system switching device"] * late,
        *("transformer", "area", "two-terminal DC", "VSC DC"),
        *["switched shunt"] * early,
        *("impedance correction", "multi-terminal DC", "multi-section line", "zone", "inter-area transfer", "owner"),
        "FACTS device",
        *["switched shunt", "GNE device"] * (not early),
        *["induction machine"] * (version >= 33),
        *["substation"] * late,
    ]
