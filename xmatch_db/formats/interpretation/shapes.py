"""Position errors and raw sizes as 1σ ellipses, prepared as in Marrese et al. (2017, §5)."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from xmatch_db.core.columns import ERROR_COLUMNS, RAW_COLUMNS, GivenColumn
from xmatch_db.core.options import flag, split_values
from xmatch_db.formats.interpretation.cells import Cells, Step, Term, consumed, guessed, places_of
from xmatch_db.formats.interpretation.context import Context, described, is_none
from xmatch_db.formats.interpretation.epochs import given_epoch, read_epochs
from xmatch_db.formats.interpretation.motions import read_motion_errors
from xmatch_db.formats.interpretation.positions import read_degrees
from xmatch_db.formats.interpretation.precedent import LargestError
from xmatch_db.formats.interpretation.shape_columns import Shape
from xmatch_db.science.arrays import Floats
from xmatch_db.science.ellipses import Covariance, ordered_axes, sigmas_at
from xmatch_db.science.motion import carry_error_arcsec

Ellipses = tuple[Floats, Floats, Floats]
_SMALLEST_ARCSEC, _LARGEST_ARCSEC = 1e-12, 180 * 3600.0
_USUAL_ARCSEC, _CONCEIVABLE_ARCSEC = (1e-3, 3600.0), (5e-6, 30 * 3600.0)
_NEEDS_ERRORS = ("err_level", "err_unit", "err_systematic", "err_zero", "err_max", "err_epoch")
_ZERO_REMEDY = "--err-zero largest gives such rows the catalogue's largest error, and --err-zero null gives them none."


def plan_raw_sizes(shape: Shape | None) -> Step | None:
    """The step that gives each source's raw size as a 1σ ellipse, or None without a shape."""
    if shape is None:
        return None

    def convert(cells: Cells) -> None:
        sizes = [_sigmas(cells, shape, term) for term in shape.sizes]
        for index, term in enumerate(shape.sizes):
            remedy = "Leave the cell empty, and the source's error ellipse stands for its raw size."
            sizes[index] = cells.checked(sizes[index], sizes[index] == 0, term.place, "has a raw size of zero", remedy)
        cells.out.update(zip(RAW_COLUMNS, _ellipses(cells, shape, sizes), strict=True))
        cells.remark(np.isnan(cells.out[RAW_COLUMNS[0]]), "no raw size in {rows}: stored as NULL.")

    return Step(RAW_COLUMNS, convert, shape.summary, consumed((*shape.sizes, shape.third), RAW_COLUMNS))


def plan_errors(
    context: Context, shape: Shape | None, motion_errors: tuple[Term, ...], largest: LargestError, *, has_epoch: bool
) -> Step | None:
    """The step that gives each position's error as a 1σ ellipse, or None without a shape.

    The step deals with errors of zero, carries errors from their mean epochs, leaves out rows above `--err-max`, and
    adds `--err-systematic`, in that order.
    """
    options = context.options
    if shape is None:
        for name in _NEEDS_ERRORS:
            if getattr(options, name) is not None:
                raise context.error(
                    f"{flag(name)} is given, but no position errors are read. "
                    "Name them with --err, --err-radec or --err-ellipse."
                )
        return None
    shape = with_mean_epochs(context, shape, can_carry=bool(motion_errors) and has_epoch)
    largest.add(partial(_largest_arcsec, context, shape), per_axis=shape.is_per_axis)
    errors = _Errors(context, shape, zero_rule(context, shape), largest, motion_errors)
    summary = shape.summary
    if shape.mean_epochs:
        summary += (
            f"; carried from the mean epochs {', '.join(dict.fromkeys(term.label for term in shape.mean_epochs))}"
        )
    if options.err_systematic:
        summary += f"; {options.err_systematic:g} arcsec added in quadrature"
    stored = GivenColumn.AXES if shape.form == "radec" else ERROR_COLUMNS
    consumes = consumed(shape.mean_epochs) | consumed((*shape.sizes, shape.third), stored)
    return Step(ERROR_COLUMNS, errors.convert, summary, consumes, forgiven(shape))


def forgiven(shape: Shape) -> list[int]:
    """The places of a shape's columns in which a bad value is read as missing, and refuses no row."""
    return (places_of if shape.is_unasked else guessed)(*shape.sizes, shape.third)


def zero_rule(context: Context, shape: Shape) -> str:
    """What becomes of an error of zero: `refuse`, `largest`, `null`, or `keep` where a systematic error is added."""
    rule = context.options.err_zero or (context.preset.zero_errors if context.preset else "refuse")
    if rule == "refuse" and context.options.err_zero is None:
        return "keep" if context.options.err_systematic else "null" if shape.is_unasked else rule
    return rule


def with_mean_epochs(context: Context, shape: Shape, *, can_carry: bool) -> Shape:
    """The shape with the epochs at which its errors hold: those of `--err-epoch`, or else the survey's.

    `can_carry` says whether the position's epoch and the motions' errors are known. Without them the errors cannot be
    carried to the position's epoch, so the survey's mean epochs are dropped with a warning, and `--err-epoch` is an
    error.
    """
    option = context.options.err_epoch
    if is_none(option):
        return replace(shape, mean_epochs=())
    if option is not None:
        if not can_carry:
            raise context.error(
                "--err-epoch needs the position's epoch and the motions' errors. Give --epoch and --pm-err."
            )
        terms = [given_epoch(context, "err_epoch", value) for value in split_values("err_epoch", option, 1, 2)]
        return replace(shape, mean_epochs=(terms[0], terms[-1]))
    if shape.mean_epochs and not can_carry:
        context.warn(
            "the errors are at their mean epochs, and too small for the position's. "
            "Carrying them there needs --pm-err and --epoch."
        )
        return replace(shape, mean_epochs=())
    return shape


@dataclass(frozen=True)
class _Errors:
    context: Context
    shape: Shape
    zeros: str
    largest: LargestError
    motion_errors: tuple[Term, ...]

    def convert(self, cells: Cells) -> None:
        max_arcsec, systematic_arcsec = self.context.options.err_max, self.context.options.err_systematic
        sizes = [self._without_zeros(cells, term, _sigmas(cells, self.shape, term)) for term in self.shape.sizes]
        major, minor, pa_deg = _ellipses(cells, self.shape, sizes)
        _check_plausible(cells, self.shape, major)
        if self.shape.mean_epochs:
            major, minor, pa_deg = self._carried(cells, Covariance.from_ellipse(major, minor, pa_deg))
        if max_arcsec or systematic_arcsec:
            variances = Covariance.from_ellipse(major, minor, pa_deg)
        if max_arcsec:
            # The margin keeps an error that equals the limit but for rounding.
            too_wide = np.sqrt(np.maximum(variances.ee, variances.nn)) > max_arcsec * (1 + 1e-12)
            cells.leave_out(too_wide, f"--err-max left out {{rows}} with an error above {max_arcsec:g} arcsec.")
        if systematic_arcsec:
            major, minor = np.hypot(major, systematic_arcsec), np.hypot(minor, systematic_arcsec)
            _dilute_correlations(cells, variances, systematic_arcsec)
        cells.remark(np.isnan(major), "no position error in {rows}: stored as NULL.")
        cells.out.update(zip(ERROR_COLUMNS, (major, minor, pa_deg), strict=True))

    def _without_zeros(self, cells: Cells, term: Term, sigmas: Floats) -> Floats:
        zero = sigmas == 0
        if self.zeros == "keep" or not zero.any():
            return sigmas
        if self.zeros == "refuse":
            cells.reject(zero, term.place, "has an error of zero", _ZERO_REMEDY, is_forgivable=False)
            return np.where(zero, np.nan, sigmas)
        value = self.largest.arcsec if self.zeros == "largest" else np.nan
        self.largest.is_used |= self.zeros == "largest"
        if value == 0:
            raise self.context.error(
                "every error is zero, so none can stand for the others. Give --err-zero null, or --err ARCSEC."
            )
        outcome = "NULL" if np.isnan(value) else f"the catalogue's largest, {value:g} arcsec"
        cells.remark(zero, f"an error of zero in {{rows}} became {outcome}.")
        return np.where(zero, value, sigmas)

    def _carried(self, cells: Cells, errors: Covariance) -> Ellipses:
        sigmas = []
        for variance, epoch, motion_error in zip(
            (errors.ee, errors.nn), self.shape.mean_epochs, self.motion_errors, strict=True
        ):
            years = cells.out["epoch_jyear"] - read_epochs(cells, epoch)
            carried = carry_error_arcsec(np.sqrt(variance), read_motion_errors(cells, motion_error), years)
            stuck = np.isnan(carried) & ~np.isnan(variance)
            cells.remark(
                stuck, "the error stays at its mean epoch in {rows}, for want of an epoch or a motion's error."
            )
            sigmas.append(np.where(stuck, np.sqrt(variance), carried))
        return Covariance(sigmas[0] ** 2, sigmas[1] ** 2, errors.en).ellipse()


def _check_plausible(cells: Cells, shape: Shape, major_arcsec: Floats) -> None:
    """Warn of errors that no instrument has, which are in another unit than they are read in."""
    known = major_arcsec[:10_000][major_arcsec[:10_000] > 0]
    if shape.has_own_markers or not places_of(*shape.sizes) or not len(known):
        return
    low, high = _USUAL_ARCSEC if shape.unit_is_assumed else _CONCEIVABLE_ARCSEC
    if not low < (median := np.median(known)) < high:
        size, unit = (f"below {low:g} arcsec", "deg") if median <= low else (f"above {high:g} arcsec", "mas")
        text = f"the errors ({described(*shape.sizes)}) are mostly {size}, which is implausible."
        cells.remark(cells.good, f"{text} If they are in another unit, give it, as in --err-unit {unit}.", warning=True)


def _dilute_correlations(cells: Cells, variances: Covariance, systematic_arcsec: float) -> None:
    """Scale down the correlations of position with motion, for a systematic error added to the position.

    An independent error leaves the covariance of position and motion as it was, so their correlation falls.
    """
    for axis, variance in (("ra", variances.ee), ("dec", variances.nn)):
        for name in {f"{axis}_pmra_corr", f"{axis}_pmdec_corr"} & cells.out.keys():
            cells.out[name] = cells.out[name] * np.sqrt(variance / (variance + systematic_arcsec**2))


def _largest_arcsec(context: Context, shape: Shape) -> float:
    """The largest 1σ error among the rows that --err-max lets in. It takes a pass of its own through the file."""
    largest, position = 0.0, read_degrees(context)
    for batch in context.header.source.read([context.position.dec] if context.position.dec_rest else ()):
        cells = Cells(context.header, batch)
        if shape.sizes[0].needs_cos_dec:
            position(cells)
        sigmas = np.max([_sigmas(cells, shape, term) for term in shape.sizes], axis=0)
        largest = max(largest, sigmas[sigmas <= (context.options.err_max or np.inf)].max(initial=0))
    return float(largest)


def _sigmas(cells: Cells, shape: Shape, term: Term) -> Floats:
    """One size, as 1σ in arcsec."""
    inverse = shape.form == "ivar"
    values = (
        cells.numbers(replace(term, scale=1.0, missing=(0.0,)))
        if inverse
        else _on_sky(cells, term, cells.measures(term, shape.sentinels(term)))
    )
    remedy = "If it marks a missing value, empty the cell, or name the survey with --preset."
    values = cells.checked(
        values, values < 0, term.place, "has {value}, but an error or size cannot be negative", remedy
    )
    values = (term.scale / np.sqrt(values) if inverse else values) / sigmas_at(shape.level)
    absurd = (values > _LARGEST_ARCSEC) | ((values > 0) & (values < _SMALLEST_ARCSEC))
    remedy = "Check its unit, which --err-unit sets for position errors."
    return cells.checked(values, absurd, term.place, "has {value}, which is not a possible size on the sky", remedy)


def _on_sky(cells: Cells, term: Term, values: Floats) -> Floats:
    return values * np.cos(np.radians(cells.out["dec_deg"])) if term.needs_cos_dec else values


def _ellipses(cells: Cells, shape: Shape, sizes: list[Floats]) -> Ellipses:
    """Each row's major axis, minor axis and angle; all three NaN unless the ellipse is fully known."""
    first, second, third = sizes[0], sizes[-1], shape.third
    if third is None:
        pa_deg = np.zeros(cells.length) if shape.form == "circle" else np.where(first == second, 0.0, 90.0)
    elif shape.form == "ellipse":
        pa_deg = cells.measures(third, shape.angle_sentinels)
        pa_deg = cells.checked(pa_deg, abs(pa_deg) > 720, third.place, "has {value}, which is not a position angle")
        pa_deg = np.where(np.isnan(pa_deg) & (first == second), 0.0, pa_deg)
    else:
        correlation = _correlations(cells, shape, third, first * second)
        first, second, pa_deg = Covariance.from_axes(first, second, np.nan_to_num(correlation)).ellipse()
    unknown = np.isnan(first + second + pa_deg)
    major, minor, pa_deg = (np.where(unknown, np.nan, values) for values in ordered_axes(first, second, pa_deg))
    return major, minor, pa_deg


def _correlations(cells: Cells, shape: Shape, term: Term, sigma_product: Floats) -> Floats:
    """The correlation of the errors in RA and Dec. It is missing, and so no fault, where they are missing or zero."""
    values = _on_sky(cells, term, cells.measures(term, ()))
    if shape.form == "cosigma":
        values = values * abs(values)
    if shape.form != "radec":
        values = values / sigmas_at(shape.level) ** 2 / np.where(sigma_product > 0, sigma_product, np.nan)
    wrong = (abs(values) >= 1) & ~np.isnan(sigma_product)
    if shape.form == "radec":
        values = cells.checked(values, wrong, term.place, "has {value}, but a correlation is between -1 and 1")
        return np.where(np.isnan(sigma_product), np.nan, values)
    remedy = f"--err-radec {shape.sizes[0].label},{shape.sizes[1].label} reads the errors without it."
    name = "co-sigma" if shape.form == "cosigma" else "covariance"
    return cells.checked(
        values, wrong, term.place, f"has {{value}}, a {name} that makes the correlation 1 or more", remedy
    )
