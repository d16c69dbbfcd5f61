"""A map of places as an animated GIF."""

from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from PIL import Image, ImageDraw

from epicell._inputs.boundaries.rings import Rings, signed_area
from epicell._report import animation
from epicell._report.choropleth.outbreak_map import choropleth_of
from epicell._report.choropleth.scales import NO_DATA_COLOUR, NONE_COLOUR
from epicell._report.choropleth.views import rates
from epicell._report.language import Localizer
from epicell._results.place_tables import outline_of

_MAX_FRAMES = 120
_BORDER_SHADE = 0.85


def write_places_gif(dataset: xr.Dataset, l10n: Localizer, path: Path) -> None:
    """Write the rates of the map's first series, with their time and a key."""
    choropleth = choropleth_of(dataset, l10n)
    series, scale = choropleth.series[0], choropleth.series[0].scale
    colours = [*scale.colours, NONE_COLOUR, NO_DATA_COLOUR]
    none, no_data = len(colours) - 2, len(colours) - 1
    palette = animation.blank_palette()
    palette[: len(colours)] = [list(bytes.fromhex(colour[1:])) for colour in colours]
    palette[len(colours) : 2 * len(colours)] = palette[: len(colours)] * _BORDER_SHADE
    key = {k + 1: f"≥ {label}" for k, label in reversed([*enumerate(scale.labels)])}
    key |= {0: "> 0", none: scale.none}
    shapes = dataset["place_shape"].values
    if len({*shapes[shapes >= 0]}) < dataset.sizes["shape"]:
        key[no_data] = l10n("places.no-data")
    pixels = _shape_of_pixel(outline_of(dataset))
    is_border = (pixels != np.roll(pixels, 1, 0)) | (pixels != np.roll(pixels, 1, 1))
    shading = np.where(is_border & (pixels >= 0), len(colours), 0).astype(np.uint8)
    n_times, frames = len(choropleth.moments), []
    for time in np.unique(np.linspace(0, n_times - 1, _MAX_FRAMES).round().astype(np.intp)):
        values = rates(series.values[:, [time]], choropleth.people)[0, 0]
        classes = np.where(values > 0, np.searchsorted(scale.breaks, values, "right"), none)
        by_shape = np.full(dataset.sizes["shape"] + 1, no_data, np.uint8)
        by_shape[shapes] = np.where(np.isnan(values), no_data, classes)
        by_shape[-1] = animation.BACKGROUND
        image = Image.fromarray(by_shape[pixels] + shading)
        frames.append(animation.framed(image, f"{choropleth.moments[time]} · {scale.title}", key))
    animation.save_frames(frames, palette, path)


def _shape_of_pixel(outline: Rings) -> NDArray[np.int32]:
    """Return the shape at each pixel, or -1. Larger ones go first, so that none hides another."""
    points = outline.points * ((animation.SIDE - 1) / outline.points.max())
    # A narrow map keeps its full width, which the title needs.
    points[:, 0] += (animation.SIDE - 1 - points[:, 0].max()) / 2
    width, height = animation.SIDE, int(np.ceil(points[:, 1].max())) + 1
    image = Image.new("I", (width, height), -1)
    rings, draw = np.split(points, outline.starts[1:]), ImageDraw.Draw(image)
    areas = np.array([-signed_area(ring) for ring in rings])  # The y axis points down.
    # A hole comes just before the enclave that fills it, which may be a little larger.
    for k in np.argsort(-np.abs(areas) * np.where(areas < 0, 1.05, 1)).tolist():
        if len(rings[k]) > 2:
            draw.polygon(rings[k].ravel().tolist(), -1 if areas[k] < 0 else int(outline.owners[k]))
    return np.asarray(image, np.int32)
