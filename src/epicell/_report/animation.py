"""The map of a result as an animated GIF."""

from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont

from epicell._model.colours import ramp
from epicell._report.colours import HEAT_RAMP
from epicell._report.curves import state_title
from epicell._report.language import Localizer
from epicell._report.layout import Layout, edges_of, lay_out
from epicell._report.maps import N_SHADES, pixel_shares, shades

# Pixels.
SIDE = 640
_MARGIN = 14
_LINE = 22
# The last entries of the palette. States and shades take the first.
_TEXT = 253
_EDGE = 254
BACKGROUND = 255
# Milliseconds.
_FRAME_TIME = 120
_LAST_FRAME_TIME = 1500


def write_gif(dataset: xr.Dataset, l10n: Localizer, path: Path) -> None:
    """Write one frame for each snapshot, with its time and a key."""
    layout, states = lay_out(dataset), l10n.summary["states"]
    palette, snapshots = blank_palette(), dataset["pictures"].values
    if snapshots.ndim == 2:
        colours = [l10n.summary["colours"][state] for state in states]
        palette[: len(states)] = [list(bytes.fromhex(colour[1:])) for colour in colours]
        key = {k: state_title(state, l10n) for k, state in enumerate(states)}
    else:
        shown = l10n.infected or states[-1:]
        shares, high = pixel_shares(dataset, shown, l10n)
        palette[:N_SHADES], snapshots = ramp(HEAT_RAMP, N_SHADES), shades(shares, high)
        key = {
            0: l10n.percent(0),
            N_SHADES // 2: l10n.percent(high / 2),
            N_SHADES - 1: f"{l10n.percent(high)} {', '.join(map(l10n.label, shown))}",
        }
    edges, frames = edges_of(dataset), []
    for k, time in enumerate(dataset["picture_t"].values.tolist()):
        if layout.radius:
            image = _dots(layout, snapshots[k], edges)
        else:
            image = _tiles(layout, snapshots, k)
        frames.append(framed(image, l10n.moment(time), key))
    save_frames(frames, palette, path)


def blank_palette() -> NDArray[np.uint8]:
    """Return a palette that has only the colours of text, edges and the background."""
    palette = np.full((256, 3), 255, np.uint8)
    palette[_TEXT], palette[_EDGE] = 30, 215
    return palette


def save_frames(frames: list[Image.Image], palette: NDArray[np.uint8], path: Path) -> None:
    """Write frames as a GIF that loops, and rests on the last."""
    for frame in frames:
        frame.putpalette(palette.tobytes())
    duration = [_FRAME_TIME] * len(frames[1:]) + [_LAST_FRAME_TIME]
    timing = {"duration": duration if frames[1:] else _LAST_FRAME_TIME, "loop": 0}
    frames[0].save(path, "GIF", save_all=True, append_images=frames[1:], **timing)


def _tiles(layout: Layout, snapshots: NDArray[np.uint8], number: int) -> Image.Image:
    """Draw one snapshot of a grid. A line of cells is drawn below its earlier snapshots."""
    height = len(snapshots) if layout.is_line else layout.height
    tiles = np.full((height, layout.width), BACKGROUND, np.uint8)
    if layout.is_line:
        tiles[: number + 1, layout.x] = snapshots[: number + 1]
    else:
        tiles[layout.y, layout.x] = snapshots[number]
    scale = max(1, SIDE // max(tiles.shape))
    return Image.fromarray(tiles.repeat(scale, 0).repeat(scale, 1))


def _dots(layout: Layout, values: NDArray[np.uint8], edges: NDArray[np.int64]) -> Image.Image:
    """Draw the cells as dots, over the lines of their contacts."""
    scale = SIDE / max(layout.width, layout.height)
    image = Image.new("L", (round(layout.width * scale), round(layout.height * scale)), BACKGROUND)
    draw, radius = ImageDraw.Draw(image), layout.radius * scale
    points = list(zip((layout.x * scale).tolist(), (layout.y * scale).tolist(), strict=True))
    for a, b in edges.tolist():
        draw.line([points[a], points[b]], _EDGE)
    for (x, y), value in zip(points, values.tolist(), strict=True):
        draw.ellipse((x - radius, y - radius, x + radius, y + radius), value)
    return image


def _font() -> ImageFont.FreeTypeFont:
    """Return Matplotlib's font, since Pillow's own has no accents."""
    import matplotlib

    return ImageFont.truetype(Path(matplotlib.get_data_path(), "fonts/ttf/DejaVuSans.ttf"), 14)


def framed(image: Image.Image, title: str, key: dict[int, str]) -> Image.Image:
    """Add a title, and a key of labels by their entries in the palette."""
    font = _font()
    key_width = round(max(font.getlength(text) for text in key.values())) + 2 * _LINE
    width = max(image.width, 240) + key_width + 2 * _MARGIN
    height = max(image.height, _LINE * len(key)) + _LINE + 2 * _MARGIN
    frame = Image.new("L", (width, height), BACKGROUND)
    frame.paste(image, (_MARGIN, _MARGIN + _LINE))
    draw, left = ImageDraw.Draw(frame), width - key_width
    draw.fontmode = "1"  # Blending palette indices would give other colours.
    draw.text((_MARGIN, _MARGIN - 2), title, _TEXT, font)
    for row, (index, text) in enumerate(key.items(), 1):
        top = _MARGIN + _LINE * row
        draw.rectangle((left, top, left + 14, top + 14), index, _EDGE)
        draw.text((left + _LINE, top - 1), text, _TEXT, font)
    return frame
