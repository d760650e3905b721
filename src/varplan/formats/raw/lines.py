"""Lines and system switching devices."""

from varplan.formats.raw.conversion import Conversion
from varplan.formats.raw.records import Record
from varplan.model.network import Branch, PiModel

JUMPER_X_PU = 1e-4  # what PSS/E gives a connection without impedance


def add_lines(raw: Conversion) -> None:
    raw.each("branch", _add_line, "I", "J", "CKT")
    raw.each("system switching device", _add_switching_device, "I", "J", "CKT")


def _add_line(raw: Conversion, record: Record) -> None:
    key = raw.draft.element_id("line", f"L-{_ends(raw, record)}-{record.label('CKT')}")
    r_pu, x_pu, half_b_pu = record.number("R"), record.number("X", None), record.number("B") / 2
    if not x_pu:
        x_pu = JUMPER_X_PU
        raw.draft.note(f"lines without reactance get {JUMPER_X_PU:g} p.u.", key)
    g_from, b_from, g_to, b_to = map(record.number, ("GI", "BI", "GJ", "BJ"))
    pi = PiModel(r_pu, x_pu, g_from, b_from + half_b_pu, g_to, b_to + half_b_pu)
    _add(raw, record, key, pi, record.is_on("ST"))


def _add_switching_device(raw: Conversion, record: Record) -> None:
    key = f"switch:{_ends(raw, record)}-{record.label('CKT').strip()}"
    _add(raw, record, key, PiModel(0.0, record.number("X", JUMPER_X_PU)), record.is_on("STAT"))


def _ends(raw: Conversion, record: Record) -> str:
    return f"{raw.bus(record, 'I').id}-{raw.bus(record, 'J').id}"


def _add(raw: Conversion, record: Record, key: str, pi: PiModel, is_closed: bool) -> None:
    start, end, rating = raw.bus(record, "I"), raw.bus(record, "J"), raw.rating_mva(record)
    raw.draft.branches[key] = Branch(
        key,
        start.id,
        end.id,
        pi,
        record.text("NAME"),
        rating_from_mva=rating,
        rating_to_mva=rating,
        rating_is_current=raw.ratings_are_currents("NXFRAT"),
        in_service=is_closed and raw.is_live(key, start, end),
    )
