"""Another sky, laid over a cube: the sun's height, the angle of view and the haze, by single scattering.

With μs and μv the cosines of the two angles, and τ the optical depths of air and aerosol, ground of reflectance ρ
is seen as μs (T(μs) T(μv) ρ + path). A cube's units are not known, so its brightest band is taken to have a mean
reflectance of 0.3. This is enough to try a classifier, and is no atmospheric correction.
"""

import re
from dataclasses import replace

import numpy as np

from flight_app.base.errors import InputError
from flight_app.base.value_class import value_class
from ground_sim.inputs import Cube
from ground_sim.simulation.light import as_samples, gas_transmission, mean_spectrum

DRAWN = {"sun": (15.0, 75.0), "view": (0.0, 55.0), "haze": (0.03, 0.6)}
ALLOWED = {"sun": 85.0, "view": 70.0, "haze": 3.0}
_USUAL_WAVELENGTHS = 400, 800  # nm, of a cube that states none
_BRIGHTEST_REFLECTANCE = 0.3


@value_class
class Sky:
    sun: float = 35.0  # degrees from the zenith
    view: float = 10.0  # degrees off nadir
    haze: float = 0.12  # the aerosol's optical depth at 550 nm

    def __str__(self) -> str:
        return ",".join(f"{name}={value}" for name, value in vars(self).items())

    @property
    def air_mass(self) -> float:
        """Down and up again."""
        return float((1 / np.cos(np.radians([self.sun, self.view]))).sum())

    def gain_and_path(self, wavelengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """As parts of what white ground under an overhead sun would send with no air."""
        sun, view = np.cos(np.radians([self.sun, self.view]))
        air, aerosol = 0.097 * (wavelengths / 550) ** -4.05, self.haze * (wavelengths / 550) ** -1.3
        # Half of what the air scatters goes on forward, and most of what the aerosol does.
        transmission = np.exp(-(air / 2 + aerosol / 6) * self.air_mass)
        depth = (air + aerosol) * self.air_mass
        scattered = 0.75 * (1 + (sun * view) ** 2) * air + 0.25 * aerosol  # times each one's phase function
        return sun * transmission, scattered / (4 * view) * (1 - np.exp(-depth)) / depth


def draw_sky(seed: int) -> Sky:
    random = np.random.default_rng([seed, 14])
    return Sky(**{name: round(random.uniform(*limits), 2) for name, limits in DRAWN.items()})


def parse_sky(text: str) -> Sky:
    """`sky:SEED`, or any of `sun=70,view=40,haze=0.5`."""
    if drawn := re.fullmatch(r"sky:(\d{1,10})", text):
        return draw_sky(int(drawn[1]))
    values = {}
    for part in text.split(","):
        match = re.fullmatch(r"\s*(sun|view|haze)\s*=\s*(\d+\.?\d*|\.\d+)\s*", part)
        if not match or match[1] in values:
            raise InputError(f"{text} is not a seed, sky:SEED, or a sky such as sun=70,view=40,haze=0.5")
        if float(match[2]) > ALLOWED[match[1]]:
            raise InputError(f"{match[1]} is at most {ALLOWED[match[1]]:g}")
        values[match[1]] = float(match[2])
    return Sky(**values)


def own_sky(cube: Cube) -> Sky:
    """That under which it is taken to have been seen."""
    stated = cube.metadata.sun_zenith
    return Sky() if stated is None else Sky(sun=min(stated, ALLOWED["sun"]))


def under_sky(cube: Cube, sky: Sky) -> Cube:
    """Its metadata then states the sun's angle, as a satellite's would."""
    mean, own = mean_spectrum(cube), own_sky(cube)
    wavelengths = np.array(cube.wavelengths or np.linspace(*_USUAL_WAVELENGTHS, cube.shape[2]))
    (old_gain, old_path), (new_gain, new_path) = (each.gain_and_path(wavelengths) for each in (own, sky))
    gases = gas_transmission(mean)
    gain = new_gain / old_gain * gases ** (np.sqrt(sky.air_mass / own.air_mass) - 1)  # their lines are saturated
    white = np.abs(mean).max() / _BRIGHTEST_REFLECTANCE / old_gain.max() * gases
    path = white * (new_path - gain * old_path).clip(0)  # a cube of reflectances has none to take off

    def read(start: int, stop: int) -> np.ndarray:
        return as_samples(cube[start:stop] * gain + path, cube.dtype)

    return replace(cube.with_lines(read, cube.dtype), capture=cube.capture | {"sun_zenith": sky.sun})
