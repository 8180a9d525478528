"""A run's summary as JSON."""

import math
from dataclasses import asdict
from typing import Any

from feederbook_oracle.grid import Limits
from feederbook_studies.simulation.run.finished import RunInfo, Simulation, VariantInfo
from feederbook_studies.simulation.schemes import Scheme
from feederbook_studies.simulation.summary.headline import headline_of

VERSION = 1


def document_of(simulation: Simulation) -> dict[str, Any]:
    about = simulation.about
    swept = list(about.variants[0].values)
    rows = simulation.summary.drop(columns=swept).to_dict("records")
    return {
        "version": VERSION,
        "headline": headline_of(simulation),
        **asdict(about),
        "summary": [{key: _or_null(value) for key, value in row.items()} for row in rows],
    }


def run_info_in(document: dict[str, Any]) -> RunInfo:
    return RunInfo(
        **{key: document[key] for key in ("name", "currency", "synthetic", "on_chain")},
        notes=tuple(document["notes"]),
        schemes=tuple(Scheme(**each) for each in document["schemes"]),
        variants=tuple(
            VariantInfo(**each | {"limits": Limits(**each["limits"])}) for each in document["variants"]
        ),
    )


def _or_null(value: object) -> object:
    return None if isinstance(value, float) and math.isnan(value) else value
