"""Sonic anemometer models: how their axes lie."""

import re
from dataclasses import dataclass

from turbxr.errors import require_choice


@dataclass(frozen=True)
class Instrument:
    """A model of sonic anemometer.

    Attributes
    ----------
    name : str
        Its key in `INSTRUMENTS`, which also decides how its diagnostic word is read.
    u_from_mark : float
        Degrees clockwise from the north mark to where air with positive u is going. A CSAT3's
        mark is the direction in which its head points, away from the arm.
    left_handed : bool
        Whether v, as reported, is clockwise from u. The reader then changes its sign.
    """

    name: str
    u_from_mark: float
    left_handed: bool = False


INSTRUMENTS = {
    instrument.name: instrument
    for instrument in (
        Instrument("csat3", 180),
        Instrument("csat3b", 180),
        Instrument("irgason", 180),
        Instrument("windmaster", 0),
        Instrument("windmaster_axis", -30),
        Instrument("r3", 0),
        Instrument("r3_axis", -30),
        Instrument("hs", 0),
        Instrument("hs_axis", -30),
        Instrument("usa1", 0, left_handed=True),
        Instrument("usonic3_mp", 90),
        Instrument("young81000", -90),
    )
}


def find_instrument(model: str | Instrument) -> Instrument:
    """Return the table's entry for a model's name, whatever its case and punctuation."""
    if isinstance(model, Instrument):
        return model
    by_letters = {name.replace("_", ""): name for name in INSTRUMENTS}
    name = by_letters.get(re.sub(r"[\W_]", "", model.lower()), model)
    require_choice("model", name, INSTRUMENTS)
    return INSTRUMENTS[name]
