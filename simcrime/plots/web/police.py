"""What an atlas shows of police records. They are the same for every outcome, and are kept apart from the estimates."""

from typing import Any

from simcrime.plots.classes import MISSING_COLOUR, classify
from simcrime.plots.recorded import DIFFERENT, Recorded
from simcrime.plots.web.layers import Geography
from simcrime.plots.web.rounding import rounded

_DECIMALS = 1


def police_content(geography: Geography) -> dict[str, Any] | None:
    if geography.study.police is None:
        return None
    recorded = Recorded(geography.study)
    tables = {layer: recorded.table(layer.groups) for layer in geography.layers}
    rates = {layer: table["rate"].round(_DECIMALS).to_numpy() for layer, table in tables.items()}
    classes = classify(rates[geography.layers[0]]).coloured("count")  # quantiles, as centres dwarf everywhere else
    layers = [
        {
            "crimes": rounded(table["crimes"], 0),
            "rate": rounded(rates[layer], _DECIMALS),
            "classes": classes.of(rates[layer]).tolist(),
            "types": rounded(recorded.by_type(layer.groups), 0),
        }
        for layer, table in tables.items()
    ]
    return {
        "view": {
            "name": "Police records",
            "unit": recorded.unit,
            "labels": [*classes.labels, "no count"],
            "colours": [*classes.colours, MISSING_COLOUR],
        },
        "layers": layers,
        "types": [name if name in recorded.crimes else f"{name} (not counted as crime)" for name in recorded.counts],
        "decimals": _DECIMALS,
        "people": geography.study.words.people,
        "period": recorded.period,
        "summary": recorded.summary,
        "different": DIFFERENT,
        "cautions": recorded.cautions,
        "credit": recorded.credit,
    }
