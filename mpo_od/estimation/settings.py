"""What is estimated, with which priors, and in which stages."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from mpo_od.dynamics.manoeuvres import STATE
from mpo_od.environment.gravity_field import kaula_sigma
from mpo_od.environment.time import DateText
from mpo_od.estimation.parameters.priors import PriorSigmas, Sigma
from mpo_od.modelling.parameters import matches, matches_any
from mpo_od.numerics.arrays import Array, Indices, Mask
from mpo_od.settings import Settings
from mpo_od.usage import watching

MAX_ESTIMATED_DEGREE = 200
"""The normal matrix then takes 6.5 GB."""


class Stage(Settings):
    """Global iterations with one set of local parameters."""

    iterations: int = Field(8, ge=1, le=100)
    """At most this many. Only the last stage has to converge."""
    degree: int | None = Field(None, ge=2)
    """A lower degree for this stage, which makes it faster. The last stage has the full one."""
    arcs: Annotated[int, Field(ge=1)] | Literal["auto", "all"] = "auto"
    """About this many, evenly spread, find a field from which the rest can start. `auto` is one
    for 30 coefficients and at least 15, or all if the stage is last, learns or screens overlaps.
    """
    biases: bool = True
    """False holds the accelerometer's biases at zero, and the rest of its calibration too."""
    pulse_sigma_m_s: float = Field(0.0, ge=0, le=1e4)
    """The prior of the pseudo-stochastic pulses; 0 for none."""
    pulse_interval_min: float = Field(72.0, ge=5)
    screen_rms_m_s: float | None = Field(None, gt=0)
    """An arc that fits worse than this sits the iteration out."""
    screen_overlap_m: float | None = Field(None, gt=0)
    """So does one that is further than this from a neighbour where they meet."""
    unsolved_degree: int | None = Field(None, ge=2)
    """From here on the field so far may err by Kaula's rule. The orbits and the weights allow for
    that. The normal equations, which solve for it, do not.
    """
    learn_noise: bool = False
    """With `noise.learn`, from this stage's start. The last stage learns after its
    first solution.
    """


class Ties(Settings):
    """How closely each arc's end meets the next one's start: one sigma on each axis."""

    position_m: float = Field(0.01, ge=1e-4, le=1e6)
    velocity_m_s: float = Field(1e-5, ge=1e-7, le=1e3)


class Unmodelled(Settings):
    """Forces that no model has, carried as process noise."""

    noise_m_s2: float = Field(0.0, ge=0, le=1e-2)
    """White, as a mean over 10 s."""
    field_kaula: float = Field(0.0, ge=0, le=1e-2)
    """The field's coefficients are taken to err by this over n², from `field_first_degree`."""
    field_first_degree: Annotated[int, Field(ge=2)] | Literal["omitted"] = 2
    """`omitted` is the first that the stage's field lacks."""


class Noise(Settings):
    """Errors with a memory, as Gauss-Markov processes. A size of 0 leaves one out, unless it is
    learned.
    """

    learn: bool = False
    """Estimate all sizes of noise from the residuals. The stated ones are first guesses."""
    held: tuple[Literal["accelerometer", "unmodelled", "field", "antenna"], ...] = ()
    """Sizes that stay as stated all the same, because other noise could pass for them."""
    coloured_doppler_m_s: float = Field(0.0, ge=0, le=1)
    coloured_memory_s: float = Field(1000.0, ge=10, le=1e6)
    flicker_share: float = Field(0.0, ge=0, le=3)
    """Of each count's white noise, however that changes: noise that lasts for some counts."""
    flicker_counts: float = Field(5.0, ge=1, le=1000)
    wet_delay_m: float = Field(0.0, ge=0, le=1)
    """At the zenith."""
    wet_memory_s: float = Field(3600.0, ge=10, le=1e6)
    slow_m_s2: float = Field(0.0, ge=0, le=1e-3)
    """An acceleration on each of the spacecraft's axes."""
    slow_memory_s: float = Field(10_000.0, ge=10, le=1e7)
    radiation_share: float = Field(0.0, ge=0, le=10)
    """Of each radiation model's size: its error on each of those axes, with the same memory."""
    antenna_m: float = Field(0.0, ge=0, le=100)
    """The phase centre's place on each of those axes, where the antenna in use is not known."""
    antenna_memory_s: float = Field(3600.0, ge=10, le=1e7)
    impulse_m_s: float = Field(0.0, ge=0, le=1)
    """With `learn`: changes of velocity of about this size are looked for in the Doppler."""


class Kaula(Settings):
    """Coefficients of degree n ≥ `first_degree` have the prior 0 ± `constant` / n²."""

    constant: Sigma = 1e-4
    first_degree: int = Field(40, ge=2)
    lower_constant: Sigma | None = None
    """A looser rule for the degrees below, which keeps a few days of data solvable."""
    estimate_constant: bool = False
    """Treat `constant` as the first guess of a variance component."""

    def sigmas(self, degrees: Indices, constant: float | None = None) -> Array:
        """Of coefficients of these degrees; infinite where no rule holds.

        `constant` is an estimate that takes the place of the stated one.
        """
        constants = np.full(len(degrees), np.inf)
        if (ruled := self.rules(degrees)).any():
            constants[ruled] = constant or self.constant
        if not ruled.all():
            constants[~ruled] = self.lower_constant or np.inf
        return kaula_sigma(1.0, degrees) * constants

    def rules(self, degrees: Indices) -> Mask:
        return degrees >= (self.first_degree if len(degrees) else 0)


class Weighting(Settings):
    process_noise: bool = True
    """False weights the Doppler as if the accelerometer had no noise."""
    robust: bool = True
    downweight_sigma: float = Field(4.0, ge=1)
    reject_sigma: float = Field(6.0, gt=1)
    estimate_station_noise: bool = False
    estimate_pass_noise: bool = False
    steady_min: float = Field(15.0, ge=1, le=1e5)
    """For how long a pass's noise is taken to be steady. It changes with the antenna in use."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.estimate_station_noise and self.estimate_pass_noise:
            raise ValueError("the noise can be estimated by station or by pass, not both")
        if self.reject_sigma <= self.downweight_sigma:
            raise ValueError("reject_sigma must be above downweight_sigma")
        return self


class EstimationSettings(Settings):
    renamed = (("also", "solve_for"),)
    _by_entry = ("fixed", "ignore")

    degree: int = Field(20, ge=0, le=MAX_ESTIMATED_DEGREE)
    """Higher degrees of the starting field are held. With 0, only GM is left."""
    start_degree: int = Field(8, ge=0)
    """In a simulation, the field that the iterations start from is the true one cut here."""
    non_gravitational: Literal["accelerometer", "models"] = "accelerometer"
    """`models` uses the radiation models, with an estimated scale, in place of the readings."""
    solve_for: tuple[str, ...] = ()
    """The parameters to estimate, beside those that always are."""
    fixed: tuple[str, ...] = ()
    consider: dict[str, Sigma] = Field(default_factory=dict)
    shared: dict[str, Annotated[int, Field(ge=1)] | Literal["all"]] = Field(default_factory=dict)
    """How many arcs in a row share one value of a parameter."""
    ties: Ties | None = None
    """They act in the last stage."""
    nordtvedt: bool = False
    """Hold η to the value that β, γ, α1 and α2 give it in a metric theory."""
    reference_epoch: DateText | None = None
    """By default, the middle of the arcs."""
    ignore: tuple[Literal["sensor-positions", "sensor-axes", "antenna", "spectrum"], ...] = ()
    """What the estimator is to do without, to see what that costs."""
    compress: bool = True
    shooting_h: float | None = Field(None, ge=0.5, le=240)
    """Multiple shooting: the orbit that is linearised starts anew this often, on the fitted one."""
    negligible_sigma: float = Field(0.0, ge=0, le=1)
    """Combinations of an arc's data that a field of Kaula's size moves by less stay out of the
    normal matrix.
    """
    halves: bool = False
    """Also solve every second task's arcs, and the others', to see whether the sigmas hold."""
    tolerance_sigma: float = Field(0.1, gt=0)
    """Converged when the global parameters' step is this small, as an RMS in their own sigmas."""
    priors: PriorSigmas = PriorSigmas()
    unmodelled: Unmodelled = Unmodelled()
    noise: Noise = Noise()
    omitted_degrees: Annotated[int, Field(ge=0, le=MAX_ESTIMATED_DEGREE)] | Literal["auto"] = "auto"
    """Degrees above `degree` are carried up to this, with Kaula's rule. `auto`: if the data show
    them.
    """
    a_priori_state: Literal["starting-orbit", "orbit-file"] = "starting-orbit"
    """The starting orbit has the starting field's errors. `orbit-file` fits the file again as the
    field improves.
    """
    a_priori_scale: float = Field(1.0, ge=1e-3, le=1e6)
    """On the sigmas of `files.a_priori`."""
    kaula: Kaula = Kaula()
    weighting: Weighting = Weighting()
    stages: tuple[Stage, ...] = Field(
        (
            Stage(iterations=1, biases=False, pulse_sigma_m_s=0.01, screen_rms_m_s=0.02),
            Stage(),
        ),
        min_length=1,
        max_length=20,
    )

    @property
    def also(self) -> tuple[str, ...]:
        """The older name of `solve_for`."""
        return self.solve_for

    @property
    def asked_for(self) -> tuple[str, ...]:
        return (*self.solve_for, *self.consider)

    @property
    def carried_degree(self) -> int:
        """That of the last stage, before the data have been seen."""
        return (
            self.degree
            if self.omitted_degrees == "auto" or self.degree < 2
            else max(self.degree, self.omitted_degrees)
        )

    @property
    def measured(self) -> bool:
        return self.non_gravitational == "accelerometer"

    @property
    def kaula_rule(self) -> Kaula:
        """Degrees that are carried above the estimated ones are always ruled."""
        with watching():
            if self.kaula.first_degree <= self.degree + 1:
                return self.kaula
        return self.kaula.model_copy(update={"first_degree": self.degree + 1})

    def carries(self, names: Iterable[str]) -> bool:
        """Whether the settings ask for any of these parameters to be estimated or considered."""
        return any(matches_any(name, self.asked_for) for name in names)

    def fixed_among(self, names: Sequence[str]) -> list[str]:
        """The patterns of `fixed` that name any of these."""
        return self._listed("fixed", lambda pattern: any(matches(name, pattern) for name in names))

    def ignores(self, part: str) -> bool:
        return bool(self._listed("ignore", part.__eq__))

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.stages[-1].degree or self.degree) < self.degree:
            raise ValueError("the last of the stages must have the full degree")
        whole = (self.stages[-1], *(one for one in self.stages if one.screen_overlap_m))
        if any(isinstance(one.arcs, int) for one in whole):
            raise ValueError("the last stage, and one that screens overlaps, must take all arcs")
        if self.ties and any(matches_any(name, (*self.fixed, *self.consider)) for name in STATE):
            raise ValueError("arcs whose state is fixed or considered cannot be tied")
        if self.noise.learn and (
            self.weighting.estimate_station_noise or not self.weighting.process_noise
        ):
            raise ValueError(
                "noise.learn needs weighting.process_noise, and takes the place of "
                "weighting.estimate_station_noise"
            )
        if self.nordtvedt and not self.carries(["ppn.eta"]):
            raise ValueError("nordtvedt needs ppn.eta in `solve_for`")
        return self
