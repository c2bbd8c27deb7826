"""Simulates the data of the templates. Run it in this folder; it needs only Python.

It shares no code with sqm, so tests/tools_new.rs can check that each template recovers the values given here.
"""

import csv
import random
from collections.abc import Iterable, Sequence
from math import erf, exp, log, sqrt
from pathlib import Path

YEARS = range(1996, 2026)


def write(template: str, name: str, header: str, rows: Iterable[Sequence[float]]) -> None:
    path = Path(template, "data", name)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([header.split(","), *rows])


def logistic(x: float, x50: float, to95: float) -> float:
    return 1 / (1 + exp(log(19) * (x50 - x) / to95))


def dot(*vectors: Sequence[float]) -> float:
    total = 0.0
    for cells in zip(*vectors, strict=True):
        product = 1.0
        for cell in cells:
            product *= cell
        total += product
    return total


def noisy(rng: random.Random, mean: float, cv: float) -> float:
    sigma = sqrt(log(1 + cv**2))
    return mean * exp(rng.gauss(-(sigma**2) / 2, sigma))


def sample(rng: random.Random, shares: Sequence[float], size: int) -> list[int]:
    drawn = rng.choices(range(len(shares)), shares, k=size)
    return [drawn.count(k) for k in range(len(shares))]


def binned(edges: Sequence[float], mean: float, sd: float) -> list[float]:
    """Normal shares of the bins with these lower edges, with the tails in the first and the last."""
    below = [0.0, *((1 + erf((edge - mean) / sd / sqrt(2))) / 2 for edge in edges[1:]), 1.0]
    return [below[k + 1] - below[k] for k in range(len(edges))]


def history(year: int) -> float:
    """Fishing, as a share of its peak: it builds up, and is then cut back."""
    t = year - YEARS[0] + 1
    return t / 14 if t <= 14 else max(0.35, 1 - 0.09 * (t - 14))


def age_structured(rng: random.Random) -> None:
    b0, m, steepness, q = 50000, 0.2, 0.75, 0.5
    ages = range(1, 13)
    weight = [1e-5 * (80 * (1 - exp(-0.25 * (age + 0.5)))) ** 3 for age in ages]
    mature = [logistic(age, 4, 2) for age in ages]
    net = [logistic(age, 3.5, 1.5) for age in ages]
    per_recruit = [exp(-m * (age - 1)) for age in ages]
    per_recruit[-1] /= 1 - exp(-m)
    r0 = b0 / dot(per_recruit, weight, mature)
    n, status = [r0 * share for share in per_recruit], 1.0
    catches, survey, samples = [], [], []
    for year in YEARS:
        strength = noisy(rng, 1, 0.4) if 1997 <= year <= 2022 else 1
        n[0] = r0 * strength * 4 * steepness * status / (1 - steepness + (5 * steepness - 1) * status)
        status = dot(n, weight, mature) / b0
        vulnerable = [x * s * exp(-m / 2) for x, s in zip(n, net, strict=True)]
        landed = round(0.25 * history(year) * dot(vulnerable, weight))
        u = landed / dot(vulnerable, weight)
        catches.append((year, landed))
        if year >= 1998:
            survey.append((year, round(noisy(rng, q * dot(vulnerable, weight), 0.15)), 0.15))
        if year % 2 == 1:
            samples += [(year, age, count) for age, count in zip(ages, sample(rng, vulnerable, 150), strict=True)]
        n = [x * exp(-m) * (1 - u * s) for x, s in zip(n, net, strict=True)]
        n = [0, *n[:-2], n[-2] + n[-1]]
    write("age-structured", "catch.csv", "year,catch_t", catches)
    write("age-structured", "survey.csv", "year,biomass_t,cv", survey)
    write("age-structured", "ages.csv", "year,age,count", samples)


def length_structured(rng: random.Random) -> None:
    r0, m, linf, k, q = 2000, 0.25, 70, 0.25, 0.001
    edges = range(20, 72, 4)
    middles = [edge + 2 for edge in edges]
    weight = [1e-5 * length**3 for length in middles]
    pots = [logistic(length, 42, 8) for length in middles]
    entering = binned(edges, 26, 3)
    moves = [binned(edges[i:], x + max(linf - x, 0) * (1 - exp(-k)), 3) for i, x in enumerate(middles)]

    def grown(n: Sequence[float]) -> list[float]:
        return [sum(n[i] * moves[i][j - i] for i in range(j + 1)) for j in range(len(n))]

    n = [0.0] * len(edges)
    catches, cpue, samples = [], [], []
    for year in range(YEARS[0] - 200, YEARS[-1] + 1):
        n = [x + r0 * share for x, share in zip(n, entering, strict=True)]
        vulnerable = [x * s * exp(-m / 2) for x, s in zip(n, pots, strict=True)]
        landed = round(0.4 * max(history(year), 0) * dot(vulnerable, weight))
        u = landed / dot(vulnerable, weight)
        if year in YEARS:
            catches.append((year, landed))
            cpue.append((year, round(noisy(rng, q * dot(vulnerable, weight), 0.15), 3)))
        if year in YEARS[2::3]:
            samples += [(year, edge, count) for edge, count in zip(edges, sample(rng, vulnerable, 200), strict=True)]
        n = grown([x * exp(-m) * (1 - u * s) for x, s in zip(n, pots, strict=True)])
    write("length-structured", "catch.csv", "year,catch_t", catches)
    write("length-structured", "cpue.csv", "year,kg_per_pot", cpue)
    write("length-structured", "lengths.csv", "year,length,count", samples)


def depletion(rng: random.Random) -> None:
    n, pulse, m, q = 40.0, 12, 0.04, 0.0004
    rows = []
    for week in range(1, 21):
        n += pulse * (week == 11)
        effort = rng.randint(120, 260)
        caught = round(noisy(rng, q * effort * n * exp(-m / 2), 0.1), 3)
        rows.append((week, caught, effort))
        n = n * exp(-m) - caught * exp(-m / 2)
    write("depletion", "season.csv", "week,catch_millions,vessel_days", rows)


def surplus_production(rng: random.Random) -> None:
    r, capacity, q = 0.4, 20000, 0.0001
    biomass, rows = float(capacity), []
    for year in YEARS:
        landed = round(noisy(rng, 0.35 * history(year) * biomass, 0.1))
        rows.append((year, landed, round(noisy(rng, q * biomass, 0.1), 3)))
        biomass += r * biomass * (1 - biomass / capacity) - landed
    write("surplus-production", "fishery.csv", "year,catch_t,cpue", rows)


def length_mixture(rng: random.Random) -> None:
    shares, cv = [0.4, 0.3, 0.2, 0.1], 0.08
    means = [60 * (1 - exp(-0.35 * age)) for age in range(1, 5)]
    edges = range(12, 55)
    by_age = [binned(edges, mean, cv * mean) for mean in means]
    counts = sample(rng, [dot(shares, cells) for cells in zip(*by_age, strict=True)], 1500)
    write("length-mixture", "lengths.csv", "length,count", zip(edges, counts, strict=True))


if __name__ == "__main__":
    for simulate in age_structured, length_structured, depletion, surplus_production, length_mixture:
        simulate(random.Random(1))
