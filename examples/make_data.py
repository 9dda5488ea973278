"""Write the data of one page of the gallery into the present folder, as in `make_data.py claims`."""

import argparse
import csv

import numpy as np

rng = np.random.default_rng(0)


def write(path, columns):
    with open(path, "w", newline="") as file:
        csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])


def claims():
    """Up to four policies of each of 1,500 customers. Age, power and the city matter, and nothing else."""
    customer = np.repeat(np.arange(1500), rng.integers(1, 5, 1500))
    age, region = rng.integers(18, 80, 1500)[customer], rng.choice(["alps", "city", "coast"], 1500)[customer]
    power, years = rng.integers(40, 200, len(customer)), rng.uniform(0.1, 3, len(customer)).round(2)
    rate = 0.3 * np.exp(-0.02 * (age - 45) + 0.005 * (power - 100) + 0.5 * (region == "city"))
    columns = {
        "customer": [f"C{number:04d}" for number in customer],
        "age": age,
        "region": region,
        "power": power,
    }
    columns |= {
        "doors": rng.choice([3, 5], len(age)),
        "colour": rng.choice(["black", "red", "white"], len(age)),
    }
    write("claims.csv", columns | {"years": years, "claims": rng.poisson(years * rate)})


def ratings():
    """400 users rate a third of 90 films. A rating depends on how much the user likes the film's genre."""
    genres, liking = ["comedy", "horror", "western"], rng.uniform(-1.7, 1.7, (400, 3))
    users, films = np.nonzero(rng.random((400, 90)) < 1 / 3)
    stars = 3 + liking[users, films // 30] + rng.normal(0, 0.3, 90)[films] + rng.normal(0, 0.4, len(users))
    names = np.array([f"{genres[film // 30]} {film % 30 + 1:02d}" for film in films])
    columns, is_test = (
        {"user": users, "film": names, "rating": stars.round().clip(1, 5)},
        rng.random(len(users)) < 0.1,
    )
    write("ratings.csv", {name: column[~is_test] for name, column in columns.items()})
    write("later_ratings.csv", {name: column[is_test] for name, column in columns.items()})


def spectra():
    """60 mixtures of three substances, each of which absorbs light in two bands."""
    wavelengths, bands = np.arange(400, 701, 5), np.array([[430, 660], [480, 590], [530, 560]])
    pure = np.exp(-(((wavelengths - bands[:, :, None]) / 12) ** 2)).sum(axis=1)
    absorbed = rng.dirichlet([0.5] * 3, 60) @ pure + 0.02 * rng.random((60, len(wavelengths)))
    columns = {
        f"{wavelength} nm": column.round(4)
        for wavelength, column in zip(wavelengths, absorbed.T, strict=True)
    }
    write("spectra.csv", {"sample": [f"S{number:02d}" for number in range(60)]} | columns)


def sensors():
    """200 readings of 24 sensors. Four follow a pump, and four others an oven."""
    readings = rng.standard_normal((24, 200))
    readings[[2, 3, 11, 17]] += 2.0 * rng.standard_normal(200)
    readings[[6, 7, 8, 21]] += 1.4 * rng.standard_normal(200)
    readings *= 10.0 ** rng.integers(0, 3, (24, 1))
    write("sensors.csv", {f"s{number:02d}": row.round(3) for number, row in enumerate(readings)})


def friends():
    """Half of all pairs of 150 people know each other, and so do the 13 people numbered 0, 10, ..., 120."""
    knows = np.triu(rng.random((150, 150)) < 0.5, 1)
    knows[0:130:10, 0:130:10] = True
    np.save("Q.npy", -2.0 * (np.triu(knows, 1) + np.triu(knows, 1).T) - np.eye(150))


def assets():
    """The yearly returns of eight assets, which share the risk of one market."""
    names = ["cash", "bonds", "property", "utilities", "banks", "industry", "health", "technology"]
    market, own = np.array([0, 2, 8, 7, 18, 15, 10, 22]) / 100, np.array([1, 5, 10, 9, 15, 11, 12, 20]) / 100
    covariance = np.outer(market, market) + np.diag(own**2)
    write("risk.csv", {"": names} | dict(zip(names, (2 * covariance).round(6), strict=True)))
    write("zeros.csv", {"": names} | dict.fromkeys(names, np.zeros(8)))
    write("losses.csv", {"": names, "loss": np.array([-10, -25, -50, -48, -72, -74, -65, -100]) / 1000})


if __name__ == "__main__":
    makers = {make.__name__: make for make in (claims, ratings, spectra, sensors, friends, assets)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("name", choices=makers)
    makers[parser.parse_args().name]()
