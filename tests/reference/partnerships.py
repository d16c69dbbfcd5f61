"""Partnerships that form and end. Each cell has `most` places, which hold a partner or None."""

import math

from epicell._model.tree import Needs
from reference import streams


class Partnerships:
    def __init__(self, run, layer):
        self.run, self.formulas = run, layer.formulas
        self.stream = streams.stream("partnerships", layer.name)
        self.most = int(run.value(layer.formulas["most"]))
        self.places = {cell: [None] * self.most for cell in run.cells}
        self.sides = [run.cells]
        if layer.attributes:
            self.sides = [cells for _, cells in sorted(run.groups(layer.attributes[0]).items())]
        self.burn_in()

    def of(self, cell):
        return [other for other in self.places[cell] if other is not None]

    def chances(self):
        """Return the chance that a partnership ends, and that each cell seeks one."""

        def chance(key, cell=None):
            rate = self.run.value(self.formulas[key], cell)
            return -math.expm1(-rate * self.run.definition.clock.step)

        return chance("end"), {cell: chance("form", cell) for cell in self.run.cells}

    def burn_in(self):
        """Speed time up until 1/2 of the partnerships end in a turn, then 1/8, and so on."""
        ending, seeking = self.chances()
        rates_compete = len(self.sides) > 1 and self.formulas["form"].needs & Needs.CELL
        paces = [1 / 2, 1 / 8, 1 / 32, 1 / 128, 1 / 512]
        for stage, pace in enumerate(paces if rates_compete else paces[: 3 + (self.most > 1)]):
            speed = max(pace / max(ending, 1e-200), 1)
            faster = {cell: speed * p for cell, p in seeking.items()}
            if self.most == 1:  # It is then the odds that are sped up.
                faster = {
                    cell: faster[cell] / (1 - p + faster[cell]) for cell, p in seeking.items()
                }
            key = streams.branch(self.run.key(self.stream), stage)
            for turn in range(math.ceil((2 if stage else 5) / max(ending, pace))):
                self.change(streams.branch(key, turn), speed * ending, faster)

    def step(self):
        self.change(self.run.key(self.stream), *self.chances())

    def change(self, key, ending, seeking):
        end_key, seek_key, match_key = (streams.branch(key, k) for k in range(3))
        for cell, places in self.places.items():
            for k, other in enumerate(places):
                is_lower = other is not None and cell < other
                if is_lower and streams.happens(end_key, cell * self.most + k, ending):
                    self.replace(cell, other, None)
                    self.replace(other, cell, None)
        seekers = [
            [c for c in side if None in self.places[c] and streams.happens(seek_key, c, seeking[c])]
            for side in self.sides
        ]
        for cell, other in _paired(seekers, match_key):
            if other not in self.places[cell]:
                self.replace(cell, None, other)
                self.replace(other, None, cell)

    def replace(self, cell, old, new):
        self.places[cell][self.places[cell].index(old)] = new


def _paired(sides, key):
    if len(sides) == 2:
        fewer, more = sorted(sides, key=len)
        streams.shuffle(more, 0, len(fewer), len(more), key)
        return zip(fewer, more, strict=False)
    (cells,) = sides
    streams.shuffle(cells, 0, len(cells), len(cells), key)
    return zip(cells[: len(cells) // 2], cells[len(cells) // 2 :], strict=False)
