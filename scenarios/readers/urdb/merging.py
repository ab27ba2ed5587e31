"""A rate file's keys among those that a scenario gives."""

from pathlib import Path

from districtsim.core.errors import InputError
from districtsim.scenarios.readers.urdb.rate import read_rate
from districtsim.scenarios.schema.tariff import OwnTariff, Tariff, given_keys


def with_rate(tariff: Tariff, own: OwnTariff | None, folder: Path, place: str) -> Tariff:
    """The whole tariff. A rate replaces the keys above it, and gives way to those beside or below.

    A building's own `import_price` stands in place of the district's whole rate.
    """
    given = {} if own is None else given_keys(own)
    if "import_price" in given:
        return tariff.model_copy(update=given | {"urdb": None})
    if "urdb" not in given:
        given = given_keys(tariff) | given
    rate = read_rate(given["urdb"], folder, f"{place}.urdb")
    for key in sorted(rate.needs.keys() - given.keys()):
        raise InputError(f"{rate.needs[key]}. To choose a stand-in, set {key} beside urdb.")
    return tariff.model_copy(update=rate.keys | given)
