"""One known outbreak, written as a table in the many ways that publishers write one."""

import datetime as dt
import random
from dataclasses import dataclass

import numpy as np
import pandas as pd

TOWNS = [
    *("Alto Verde", "Brisa", "Cedral", "Dos Ríos", "El Faro", "Fresno", "Granito", "Huerta"),
    *("Isleta", "Juncal", "La Media Luna", "Longview", "Molino", "Nogal", "Olmo", "Pinar"),
]
REGIONS = ["Costa", "Llanos", "Sierra", "Valle"]
WORDS = {
    "en": ("town", "cases", "cumulative_cases", "deaths", "population", "sex", "age group"),
    "es": ("Municipio", "Casos", "Casos acumulados", "Fallecidos", "Población", "Sexo", "Edad"),
}


@dataclass
class Written:
    """A table, the new cases that it holds by time and town, and what was done to it."""

    table: pd.DataFrame
    truth: pd.DataFrame
    features: list[str]


def outbreak(rng, n_times, n_places):
    t = np.arange(n_times)[:, None]
    peaks = rng.uniform(0.2, 0.9, n_places) * n_times
    curves = 0.15 + np.exp(-(((t - peaks) / (0.25 * n_times)) ** 2))
    sizes = rng.choice([8, 60, 900]) * rng.lognormal(0, 0.6, n_places)
    return rng.poisson(curves * sizes * rng.gamma(20, 1 / 20, curves.shape))


class Writer:
    def __init__(self, seed):
        self.random, self.rng, self.features = random.Random(seed), np.random.default_rng(seed), []
        self.step, n_times = self.random.choice([1, 7]), self.random.randint(6, 40)
        towns = self.random.sample(TOWNS, self.random.choice([1, 2, 4, 6, 9, 14]))
        days = [dt.date(2021, 10, 16) + dt.timedelta(self.step * k) for k in range(n_times)]
        self.truth = pd.DataFrame(outbreak(self.rng, n_times, len(towns)), days, towns)
        self.words = WORDS[self.pick("language", "en", "es")]

    def pick(self, feature, *choices):
        choice = self.random.choice(choices)
        self.features.append(f"{feature}={choice}")
        return choice

    def maybe(self, feature, chance):
        if is_on := self.random.random() < chance:
            self.features.append(feature)
        return is_on

    def with_subtotals(self):
        """Return the counts with a column for each town, region and nation, in some order."""
        towns, columns = list(self.truth), {}
        where = self.pick("position", "before", "after", "alphabetical", "shuffled")
        if len(towns) >= 4 and self.maybe("regions", 0.6):
            form = self.pick("region", "{}", "{}", "Total {}")
            groups = np.array_split(towns, self.random.randint(2, min(4, len(towns) // 2)))
            for region, group in zip(REGIONS, groups, strict=False):
                parts = {town: self.truth[town] for town in group.tolist()}
                total = {form.format(region): sum(parts.values())}
                columns |= total | parts if where == "before" else parts | total
        else:
            columns = dict(self.truth.items())
        if len(towns) > 1 and self.maybe("nation", 0.5):
            total = {self.pick("called", "Total", "Norlandia", "Nacional"): self.truth.sum(axis=1)}
            columns = total | columns if where == "before" else columns | total
        order = sorted(columns) if where == "alphabetical" else list(columns)
        order = self.random.sample(order, len(order)) if where == "shuffled" else order
        return pd.DataFrame({name: columns[name] for name in order})

    def time_columns(self, days):
        form = self.pick(
            "time", "iso", "day-first", *["epiweek", "year and week"] * (self.step > 1)
        )
        if form in ("iso", "day-first"):
            return {
                "date": [f"{day:%Y-%m-%d}" if form == "iso" else f"{day:%d/%m/%Y}" for day in days]
            }
        weeks = [(day - dt.timedelta(3)).isocalendar()[:2] for day in days]
        if form == "epiweek":
            return {"epiweek": [f"{year}{week:02}" for year, week in weeks]}
        return {"Año": [year for year, _ in weeks], "Semana": [week for _, week in weeks]}

    def write(self):
        layout = self.pick("layout", "long", "long", "long", "wide", "across", "list")
        if layout == "list":
            return Written(self.line_list(), self.truth, self.features)
        counts, truth = self.with_subtotals(), self.truth
        self.is_running = self.maybe("running", 0.3)
        truth = truth.iloc[1:] if self.is_running else truth
        return Written(getattr(self, layout)(counts), truth, self.features)

    def wide(self, counts):
        table = (counts.cumsum() if self.is_running else counts).reset_index(drop=True)
        if not self.is_running and self.maybe("running column", 0.3):
            table[self.pick("called", "Acumulado", "so far")] = (
                self.truth.sum(axis=1).cumsum().values
            )
        if self.maybe("rate", 0.3):
            table[self.pick("called", "Tasa", "x100k")] = self.truth.sum(axis=1).values / 7.31
        if self.maybe("population", 0.3):
            table[self.pick("called", self.words[4], "size")] = 731_000
        return pd.concat([pd.DataFrame(self.time_columns(counts.index)), table], axis=1)

    def across(self, counts):
        table = (counts.cumsum() if self.is_running else counts).T
        table.columns = [f"{day:%Y-%m-%d}" for day in table.columns]
        if not self.is_running and self.maybe("total column", 0.5):
            position = self.random.choice([0, len(table.columns)])
            table.insert(position, self.pick("called", "Total", "2021-22"), table.sum(axis=1))
        for name, values in self.place_decoys(len(table)).items():
            table.insert(0, name, values)
        return table.rename_axis(self.pick("place", self.words[0], "name")).reset_index()

    def place_decoys(self, size):
        decoys = {
            "lat": self.rng.uniform(-20, 20, size).round(3),
            self.pick("called", self.words[4], "size"): self.rng.integers(9000, 900_000, size),
            "code": self.rng.choice(9000, size, replace=False) + 1000,
        }
        return {name: values for name, values in decoys.items() if self.maybe(name, 0.4)}

    def long(self, counts):
        place, cases, cumulative, deaths, _, sex, age = self.words
        name = self.pick(
            "count", cases, cases, "value", "dengue", "fiebre", *[cumulative] * self.is_running
        )
        table = counts.rename_axis("day").reset_index().melt("day", var_name=place, value_name="n")
        table = table.merge(
            pd.DataFrame({place: counts.columns} | self.place_decoys(counts.shape[1]))
        )
        keys = [place]
        if self.maybe("groups", 0.3):
            keys.append(self.random.choice([sex, age]))
            table = self.split(
                table, keys[1], ["F", "M"] if keys[1] == sex else ["0-14", "15-64", "65+"]
            )
        table["so far"] = table.groupby(keys)["n"].cumsum()
        table["n"] = table["so far"] if self.is_running else table["n"]
        decoys = {
            deaths: self.rng.binomial(table["n"], 0.1),
            self.pick("called", "rate", "x100k"): (table["n"] / 7.31).round(3),
            "tests": 9 * table["n"] + self.rng.integers(0, 50, len(table)),
            **(
                {}
                if self.is_running
                else {self.pick("called", cumulative, "so far"): table["so far"]}
            ),
        }
        table = table.drop(columns="so far")
        extra = self.pick("rows", "plain", "plain", "versions", "indicators", "twice")
        if extra == "plain":
            table = table.assign(
                **{k: values for k, values in decoys.items() if self.maybe(k, 0.4)}
            )
        else:
            table = getattr(self, extra)(table)
        if self.maybe("shuffled", 0.3):
            table = table.sample(frac=1, random_state=self.rng)
        if self.maybe("ids", 0.2) and extra != "twice":
            table["id"] = np.arange(len(table)) + 1
        table = table.assign(**self.time_columns(table.pop("day"))).rename(columns={"n": name})
        return table[self.random.sample(list(table), table.shape[1])]

    def split(self, table, column, labels):
        shares = self.rng.multinomial(table["n"], self.rng.dirichlet([5] * len(labels)))
        parts = [table.assign(**{column: label}, n=shares[:, k]) for k, label in enumerate(labels)]
        total = self.pick("group total", None, "Total", "", "everyone")
        return pd.concat(
            parts + [table.assign(**{column: total})] * (total is not None), ignore_index=True
        )

    def versions(self, table):
        last, column = table["day"].max(), self.pick("called", "as_of", "issue", "fecha_corte")
        early = table[table["day"] < last].assign(n=lambda rows: rows["n"] * 4 // 5)
        dates = [str(last + dt.timedelta(days)) for days in (0, 20)]
        versions = (
            rows.assign(**{column: date}) for rows, date in zip((early, table), dates, strict=True)
        )
        return pd.concat(versions, ignore_index=True)

    def indicators(self, table):
        column = self.pick("called", "indicator", "tipo")
        others = {
            self.words[3]: table["n"] // 9,
            "rate": table["n"] / 7.31,
            "tests": table["n"] * 9,
        }
        kept = self.random.sample(sorted(others), self.random.randint(1, 3))
        rows = [table.assign(**{column: label}, n=others[label]) for label in kept]
        return pd.concat([*rows, table.assign(**{column: self.words[1]})], ignore_index=True)

    def twice(self, table):
        return pd.concat([table, table[table["day"] == self.random.choice(self.truth.index)]])

    def line_list(self):
        self.truth = self.truth * 400 // max(self.truth.sum().sum(), 400) + 1
        counts = self.truth.stack()
        days, towns = zip(*counts.index.repeat(counts), strict=True)
        size = len(days)
        decoys = {
            "id": np.arange(size) + 1,
            "age": self.rng.integers(0, 90, size),
            "sex": self.rng.choice(["F", "M"], size),
            "confirmados": self.rng.integers(0, 2, size),
            "hospitalised": self.rng.integers(1, 3, size),
            "household": self.rng.integers(1, 60, size),
            "lat": self.rng.uniform(-20, 20, size),
        }
        columns = self.time_columns(days) | {self.words[0]: towns}
        table = pd.DataFrame(columns | {k: v for k, v in decoys.items() if self.maybe(k, 0.5)})
        return table.sample(frac=1, random_state=self.rng)


def written(seed):
    return Writer(seed).write()
