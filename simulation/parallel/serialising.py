"""Pickles that leave out what their reader already has, such as the scenario and the feeder."""

import io
import marshal
import pickle
import sys
from collections import ChainMap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from types import CodeType
from typing import Any

import cloudpickle

from districtsim.core.communicator import Communicator
from districtsim.core.errors import Warn
from districtsim.grid.site import Site
from districtsim.scenarios.build.district import District
from districtsim.scenarios.python_files import given_classes
from districtsim.scenarios.schema.scenario import Scenario
from districtsim.simulation.model import DistrictModel

# cloudpickle drops the name of a user's file, which messages about that code must give.
_REDUCERS = ChainMap(
    {CodeType: lambda code: (marshal.loads, (marshal.dumps(code),))},
    cloudpickle.Pickler.dispatch_table,
)


def serialise(
    value: object, known: Sequence[object] = (), users_classes: Iterable[type] = ()
) -> bytes:
    """The value's pickle, which refers to `known` objects by their position."""
    positions = {id(item): position for position, item in enumerate(known) if item is not None}
    file = io.BytesIO()

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        dispatch_table = _REDUCERS

        def persistent_id(self, item: object) -> int | None:
            return positions.get(id(item))

    with _whole(users_classes):
        Pickler(file).dump(value)
    return file.getvalue()


def deserialise(pickled: bytes | bytearray, known: Sequence[object] = ()) -> Any:
    """The value again. Unpickling runs code, so the bytes must be known to be our own."""

    class Unpickler(pickle.Unpickler):
        def persistent_load(self, position: int) -> object:
            return known[position]

    return Unpickler(io.BytesIO(pickled)).load()


@contextmanager
def _whole(classes: Iterable[type]) -> Iterator[None]:
    """A user's module may exist in this process alone, so its code goes into the pickle."""
    names = {kind.__module__ for kind in classes} - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def kept_settings(scenario: Scenario) -> list[object]:
    """The scenario and those of its tables that agents and plug-ins keep."""
    tables = [item for _, item in scenario if not isinstance(item, tuple | str | int)]
    entries = *scenario.buildings, *scenario.storage, *scenario.services, *scenario.communities
    return [scenario, *tables, *entries]


def serialise_model(model: DistrictModel) -> bytes:
    """What has changed in a model since its run began."""
    classes = given_classes(model.district.scenario)
    inputs = _inputs(model.district, model.given_site, model.warn, model.comm)
    return serialise(model, inputs, classes)


def deserialise_model(
    pickled: bytes | bytearray, district: District, site: Site, warn: Warn, comm: Communicator
) -> DistrictModel:
    """The serialised model again, on the same inputs."""
    model: DistrictModel = deserialise(pickled, _inputs(district, site, warn, comm))
    return model


def _inputs(district: District, site: Site, warn: Warn, comm: Communicator) -> list[object]:
    clock = district.clock, district.clock.month
    series = (
        *clock,
        district.load,
        district.pv,
        district.prices,
        district.weather,
        *district.tariffs,
    )
    agents = district.names, district.agents, district.equipment, *district.shared_units
    agents += district.energy_communities
    grid = site, site.feeder, site.feeder and site.feeder.model, site.flow.fixed, site.limits
    return [district, warn, comm, *series, *agents, *grid, *kept_settings(district.scenario)]
