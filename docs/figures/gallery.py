"""Draw the studio's picture of each example: its map early in a run, or else its curves."""

import json
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.colors import to_rgb
from PIL import Image
from scipy.signal import fftconvolve

import epicell

FOLDER = Path(epicell.__file__).parent / "_studio" / "static" / "gallery"
SIZE = (400, 250)


def liveliest(result, about):
    """Choose the picture in which the states are the most even, short of the outbreak's end."""
    pictures = result.dataset["pictures"].values
    shares = np.array([np.bincount(own, minlength=len(about["states"])) for own in pictures])
    shares = shares / shares.sum(axis=1, keepdims=True)
    evenness = -(shares * np.log(shares + 1e-12)).sum(axis=1)
    return pictures[np.argmax(evenness >= 0.85 * evenness.max())]


def draw_map(ax, result, about, colours):
    layout, states = result.layout, liveliest(result, about)
    if layout["radius"]:
        points = np.column_stack([layout["x"], -layout["y"]])
        if "edges" in result.dataset:
            lines = points[result.dataset["edges"].values]
            ax.add_collection(LineCollection(lines, colors="#b4bcc7", linewidths=0.5, zorder=0))
        ax.scatter(*points.T, c=colours[states], s=60, edgecolors="white", linewidths=0.5)
        return
    image = np.full((layout["height"], layout["width"], 3), 0.12)
    image[layout["y"], layout["x"]] = colours[states]
    if layout["is_line"]:
        image = colours[result.dataset["pictures"].values]
    rows, columns = image.shape[:2]
    is_touched = (image != colours[0]).any(axis=-1)
    wide = (
        columns if is_touched.mean() > 0.04 else round(columns * max(is_touched.mean() * 15, 0.2))
    )
    tall = min(rows, max(round(wide * SIZE[1] / SIZE[0]), 7))
    # The window that holds the most of the outbreak.
    held = fftconvolve(is_touched, np.outer(np.hanning(tall), np.hanning(wide)), "valid")
    top, left = (0, 0) if layout["is_line"] else np.unravel_index(held.argmax(), held.shape)
    window = image[top : top + tall, left : left + wide]
    ax.imshow(window, interpolation="nearest", aspect="auto" if rows > 9 else None)
    if columns < 20:
        ax.hlines(np.arange(tall) - 0.5, -0.5, columns - 0.5, "white", linewidths=2)
        ax.vlines(np.arange(columns) - 0.5, -0.5, tall - 0.5, "white", linewidths=2)


def draw_curves(ax, result, about, colours):
    counts = result.counts.isel(run=0)
    for state, values, colour in zip(about["states"], counts.values.T, colours, strict=True):
        if state in about["not_people"]:
            continue
        ax.plot(counts["t"], values, color=colour, linewidth=3.5)
        ax.fill_between(counts["t"], values, color=colour, alpha=0.14, linewidth=0)
    ax.margins(0, 0.1)


def draw_places(ax, name):
    """Shade each place by the day on which the outbreak reached it."""
    model = epicell.load(name)
    places = epicell.simulate(model, engine="compartments", runs=50, seed=1).places
    (file,) = {path for path in model.files.values() if path.suffix == ".geojson"}
    features = json.loads(file.read_bytes())["features"]
    rings = [feature["geometry"]["coordinates"][0] for feature in features]
    names = [feature["properties"]["municipality"] for feature in features]
    arrival = places.set_index("place")["arrival"][names]
    ax.add_collection(PolyCollection(rings, array=arrival, cmap="YlOrRd_r", edgecolors="white"))
    ax.set_aspect("equal")
    ax.autoscale()


def draw(name):
    about = epicell.check(name)
    colours = np.array([to_rgb(about["colours"][state]) for state in about["states"]])
    is_placed = about["grid"] or "network" in {own["kind"] for own in about["contacts"].values()}
    figure = plt.figure(figsize=np.divide(SIZE, 100), dpi=100)
    ax = figure.add_axes((0, 0, 1, 1))
    ax.axis("off")
    if "commuting" in epicell.model_text(name):
        draw_places(ax, name)
    elif is_placed:
        # Some examples start from one case, which may come to nothing.
        runs = (epicell.simulate(name, seed=seed) for seed in range(1, 13))
        result = max(runs, key=lambda run: int(run.flows.sum()))
        draw_map(ax, result, about, colours)
    else:
        engine = "automaton" if about["contacts"] or about["not_people"] else "ode"
        draw_curves(ax, epicell.simulate(name, engine=engine, seed=1), about, colours)
    figure.canvas.draw()
    picture = Image.fromarray(np.asarray(figure.canvas.buffer_rgba())).convert("RGB")
    picture.quantize(48, Image.Quantize.FASTOCTREE).save(FOLDER / f"{name}.png", optimize=True)
    plt.close(figure)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    for example in epicell.examples():
        draw(example)
