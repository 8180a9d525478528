"""From a homes file to a community's day."""

from feederbook_agents.community.plan import Community
from feederbook_agents.devices import HomesFile, Horizon
from feederbook_contracts import InputError
from feederbook_oracle.grid import Limits, Model, load_grid


def community_of(described: HomesFile, horizon: Horizon) -> Community:
    """Loads the file's grid. For further days, `dataclasses.replace` the members and keep that grid."""
    first = described.homes[0]
    for home in described.homes:
        if home.tariff.currency != first.tariff.currency:
            raise InputError(
                f"{described.name}: {home.name} and {first.name} pay in different currencies. "
                "Give the community one tariff."
            )
    members = tuple(home.day(horizon) for home in described.homes)
    try:
        if (settings := described.grid) is None:
            return Community(members)
        return Community(
            members,
            load_grid(settings.source, typical_zero_sequence=settings.typical_zero_sequence),
            Limits(**settings.model_dump(exclude={"source", "typical_zero_sequence", "model"})),
            model=Model(settings.model) if settings.model else None,
        )
    except InputError as error:
        raise InputError(f"{described.name}: {error}") from None
