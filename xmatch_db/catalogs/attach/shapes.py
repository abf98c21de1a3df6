"""Position errors and raw sizes as 1σ ellipses, in SQL: what `formats.interpretation.shapes` does to a file's rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from xmatch_db.catalogs.attach.draft import Draft, quoted
from xmatch_db.core.columns import ERROR_COLUMNS, RAW_COLUMNS
from xmatch_db.core.errors import InputError
from xmatch_db.formats.interpretation.cells import Term
from xmatch_db.formats.interpretation.context import Context
from xmatch_db.formats.interpretation.shape_columns import Shape
from xmatch_db.formats.interpretation.shapes import forgiven, zero_rule
from xmatch_db.science.ellipses import sigmas_at

Ellipse = tuple[str, str, str]


def add_raw_sizes(draft: Draft, shape: Shape) -> None:
    """Add the raw-size ellipse that `shape` describes to the draft's values. A size of zero makes a row bad."""
    sizes = [_sigma(draft, shape, term) for term in shape.sizes]
    for size, term in zip(sizes, shape.sizes, strict=True):
        draft.refuse(f"{size} = 0", term.place, "a raw size of zero")
    draft.values.update(zip(RAW_COLUMNS, _ellipse(draft, shape, sizes), strict=True))


def add_errors(
    draft: Draft,
    context: Context,
    shape: Shape,
    motion_errors: Sequence[Term],
    aggregate: Callable[[str], float | None],
) -> None:
    """Add the 1σ error ellipse that `shape` describes to the draft's values, applying the options for errors.

    The draft must already have any epoch and motions. `aggregate` computes an SQL aggregate over the table.
    """
    options = context.options
    draft.forgiven |= set(forgiven(shape))
    ellipse = _ellipse(draft, shape, _without_zeros(draft, context, shape, aggregate))
    if shape.mean_epochs:
        ellipse = _carried(draft, ellipse, shape.mean_epochs, motion_errors)
    major, minor, pa_deg = ellipse
    variances = dict(zip(("ra", "dec"), _variances(ellipse), strict=True))
    if options.err_max:
        widest = f"sqrt(greatest({', '.join(variances.values())}))"
        draft.conditions.append(f"coalesce({widest} <= {quoted(options.err_max * (1 + 1e-12))}, true)")
    if options.err_systematic:
        added = quoted(options.err_systematic**2)
        major, minor = (f"sqrt({axis} ^ 2 + {added})" for axis in (major, minor))
        for axis, variance in variances.items():
            for name in {f"{axis}_pmra_corr", f"{axis}_pmdec_corr"} & draft.values.keys():
                draft.values[name] += f" / sqrt(1 + {added} / nullif({variance}, 0))"
    draft.values.update(zip(ERROR_COLUMNS, (major, minor, pa_deg), strict=True))


def _sigma(draft: Draft, shape: Shape, term: Term) -> str:
    """SQL for one of a shape's sizes, as 1σ in arcsec. Refuses rows where it is negative or absurd."""
    inverse = shape.form == "ivar"
    value = (
        draft.number(replace(term, scale=1.0, missing=(0.0,))) if inverse else draft.number(term, shape.sentinels(term))
    )
    value = draft.checked(value, f"{value} < 0", term.place, "but an error or size cannot be negative")
    if inverse:
        value = f"{quoted(term.scale)} / sqrt(abs({value}))"
    sigma = draft.step("sigma", _at_one_sigma(value, shape))
    absurd = f"{sigma} NOT BETWEEN 1e-12 AND 648000 AND {sigma} <> 0"
    return draft.checked(sigma, absurd, term.place, "which is not a possible size on the sky")


def _at_one_sigma(value: str, shape: Shape) -> str:
    return value if shape.level == "1sigma" else f"{value} / {quoted(sigmas_at(shape.level))}"


def _without_zeros(draft: Draft, context: Context, shape: Shape, aggregate: Callable[[str], float | None]) -> list[str]:
    sizes = [_sigma(draft, shape, term) for term in shape.sizes]
    zeros = zero_rule(context, shape)
    if zeros == "keep":
        return sizes
    if zeros == "refuse":
        for size, term in zip(sizes, shape.sizes, strict=True):
            draft.refuse(f"{size} = 0", term.place, "an error of zero, which --err-zero largest or null allows")
        return sizes
    if zeros == "null":
        return [f"nullif({size}, 0)" for size in sizes]
    widest = f"greatest({', '.join(sizes)})"
    allowed = f"{widest} <= {quoted(context.options.err_max or 648000.0)} AND {' + '.join(sizes)} IS NOT NULL"
    largest = aggregate(f"max({widest}) FILTER (WHERE {allowed})")
    if largest == 0:
        raise InputError(
            f"{draft.table.name}: every error is zero, so none can stand for the others. "
            "Give --err-zero null, or --err ARCSEC."
        )
    return [draft.step("sigma", f"CASE {size} WHEN 0 THEN {quoted(largest)} ELSE {size} END") for size in sizes]


def _ellipse(draft: Draft, shape: Shape, sizes: list[str]) -> Ellipse:
    """SQL for the major axis, minor axis and position angle. All three are NULL unless the ellipse is fully known."""
    first, second, third = sizes[0], sizes[-1], shape.third
    if len(sizes) == 1:
        return first, first, f"CASE WHEN {first} IS NOT NULL THEN 0::float8 END"
    if third is not None and shape.form != "ellipse":
        covariance = f"coalesce({_correlation(draft, shape, third, first, second)}, 0) * {first} * {second}"
        return _from_covariance(draft, f"{first} ^ 2", f"{second} ^ 2", covariance)
    if third is None:
        pa_deg = f"CASE WHEN {first} = {second} THEN 0 ELSE 90 END"
    else:
        given = draft.number(third, shape.angle_sentinels)
        given = draft.checked(given, f"abs({given}) > 720", third.place, "which is not a position angle")
        pa_deg = f"coalesce({given}, CASE WHEN {first} = {second} THEN 0 END)"
    # greatest() would pass over a NULL.
    known = f"CASE WHEN {first} + {second} + {pa_deg} IS NOT NULL THEN "
    turned = draft.step("angle", f"({pa_deg} + 90 * ({second} > {first})::int)::float8")
    return f"{known}greatest({first}, {second}) END", f"{known}least({first}, {second}) END", _wrapped(turned)


def _correlation(draft: Draft, shape: Shape, term: Term, first: str, second: str) -> str:
    value, reason = draft.number(term, ()), "but a correlation is between -1 and 1"
    if shape.form != "radec":
        covariance = f"{value} * abs({value})" if shape.form == "cosigma" else value
        value = f"{covariance} / {quoted(sigmas_at(shape.level) ** 2)} / nullif({first} * {second}, 0)"
        reason = f"a {'co-sigma' if shape.form == 'cosigma' else 'covariance'} that makes the correlation 1 or more"
    value = draft.step("correlation", f"CASE WHEN {first} + {second} IS NOT NULL THEN {value} END")
    return draft.checked(value, f"abs({value}) >= 1", term.place, reason)


def _from_covariance(draft: Draft, east: str, north: str, both: str) -> Ellipse:
    ee, nn, en = draft.step("ee", east), draft.step("nn", north), draft.step("en", both)
    major2 = draft.step("major2", f"({ee} + {nn}) / 2 + sqrt(({nn} - {ee}) ^ 2 / 4 + {en} ^ 2)")
    minor2 = f"least(abs({ee} * {nn} - {en} ^ 2) / nullif({major2}, 0), {major2})"  # least() passes over a NULL
    return (
        f"sqrt({major2})",
        f"sqrt({minor2})",
        _wrapped(draft.step("angle", f"degrees(atan2(2 * {en}, {nn} - {ee})) / 2")),
    )


def _wrapped(pa_deg: str) -> str:
    return f"({pa_deg} - 180 * floor({pa_deg} / 180))"


def _variances(ellipse: Ellipse) -> tuple[str, str]:
    """SQL for an ellipse's variances to the east and to the north."""
    major, minor, pa_deg = ellipse
    east, north = (
        f"(({major} * {a}({pa_deg})) ^ 2 + ({minor} * {b}({pa_deg})) ^ 2)"
        for a, b in (("sind", "cosd"), ("cosd", "sind"))
    )
    return east, north


def _carried(draft: Draft, ellipse: Ellipse, mean_epochs: Sequence[Term], motion_errors: Sequence[Term]) -> Ellipse:
    """SQL for an error ellipse carried from its mean epochs to the position's epoch, growing by the motion's errors."""
    grown = []
    for variance, epoch, motion_error in zip(_variances(ellipse), mean_epochs, motion_errors, strict=True):
        years = f"({draft.values['epoch_jyear']} - {draft.epoch(epoch)})"
        grown.append(f"{variance} + coalesce({draft.motion_error(motion_error)} * {years} / 1000, 0) ^ 2")
    major, minor, pa_deg = ellipse
    return _from_covariance(draft, grown[0], grown[1], f"({major} ^ 2 - {minor} ^ 2) * sind(2 * {pa_deg}) / 2")
