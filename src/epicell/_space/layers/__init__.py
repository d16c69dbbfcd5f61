"""Contact layers. `base` has the interface, and each kind that is registered here is one module."""

from epicell._model.layer_spec import register_layer
from epicell._space.layers.distance import DistanceKind
from epicell._space.layers.grid import GridKind
from epicell._space.layers.groups import GroupsKind
from epicell._space.layers.mixing import MixingKind
from epicell._space.layers.network import NetworkKind
from epicell._space.layers.partnerships import PartnershipsKind
from epicell._space.layers.random_graph import RandomGraphKind

register_layer(GridKind)
register_layer(DistanceKind)
register_layer(NetworkKind)
register_layer(RandomGraphKind)
register_layer(GroupsKind)
register_layer(PartnershipsKind)
register_layer(MixingKind)
