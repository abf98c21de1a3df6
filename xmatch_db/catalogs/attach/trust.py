"""`--trust`: limits on a table's errors and motions that stand in for reading all of it."""

from dataclasses import dataclass

from xmatch_db.core.errors import InputError, UsageError
from xmatch_db.core.notes import Notes
from xmatch_db.core.options import number
from xmatch_db.core.records import CatalogRecord
from xmatch_db.store.selection import Census

_MARGIN = 10.0  # between a sample's extremes and those that are assumed for the table
_FASTEST_STAR_MASYR = 10_400.0  # Barnard's
_EPOCH_MARGIN = 0.25  # of the sample's range, at each end


@dataclass(frozen=True)
class Trust:
    """What the user stated of a trusted table. Each limit that is None is taken from the sample."""

    widest_error: float | None = None
    fastest_motion: float | None = None

    @classmethod
    def asked(cls, trust: bool, widest_error: float | None, fastest_motion: float | None) -> "Trust | None":
        """The checked values of --trust, --widest-error and --fastest-motion, or None without --trust."""
        if not trust and (widest_error is not None or fastest_motion is not None):
            raise UsageError("--widest-error and --fastest-motion go with --trust. Without it they are measured.")
        if widest_error is not None:
            widest_error = number("--widest-error", widest_error, high=648_000)
        if fastest_motion is not None:
            fastest_motion = number("--fastest-motion", fastest_motion, high=1e6, closed=True)
        return cls(widest_error, fastest_motion) if trust else None

    @classmethod
    def of(cls, record: CatalogRecord) -> "Trust | None":
        """What a catalogue's record says, or None if it is not trusted."""
        return cls(**record.options["trust"]) if "trust" in record.options else None

    def limits(self, seen: Census, record: CatalogRecord, notes: Notes, *, is_sample: bool) -> Census:
        """The census, with the limits in place of the extremes that were `seen`. Tells the user what they are."""
        sizes = {"widest_error_arcsec": seen.widest_error_arcsec, "widest_raw_arcsec": seen.widest_raw_arcsec}
        _refuse_if_beyond(record, "--widest-error", self.widest_error, max(each or 0 for each in sizes.values()))
        _refuse_if_beyond(record, "--fastest-motion", self.fastest_motion, seen.fastest_masyr or 0)
        limits = {name: self.widest_error or _MARGIN * value for name, value in sizes.items() if value is not None}
        assumed = [f"has an error or raw size above {max(limits.values()):.3g}″ (--widest-error)"] if limits else []
        if seen.narrowest_arcsec:
            limits["narrowest_arcsec"] = seen.narrowest_arcsec / _MARGIN
        if record.has("pmra_masyr"):
            fastest = _FASTEST_STAR_MASYR * (_MARGIN if (seen.fastest_masyr or 0) > _FASTEST_STAR_MASYR else 1)
            fastest = max(fastest, seen.fastest_masyr or 0) if self.fastest_motion is None else self.fastest_motion
            # Moving sources may be too rare for a sample.
            moving = max(seen.with_motion_and_epoch, min(seen.with_epoch, 1))
            seen = seen._replace(with_motion=max(seen.with_motion, moving), with_motion_and_epoch=moving)
            limits["fastest_masyr"] = fastest
            assumed.append(f"moves faster than {fastest:,.6g} mas/yr (--fastest-motion)")
        if seen.loosest_motion_masyr:
            limits["loosest_motion_masyr"] = _MARGIN * seen.loosest_motion_masyr
            assumed.append(f"has a motion error above {limits['loosest_motion_masyr']:.3g} mas/yr")
        if seen.with_epoch:
            margin_yr = _EPOCH_MARGIN * (seen.latest_jyear - seen.earliest_jyear)
            limits |= {"earliest_jyear": seen.earliest_jyear - margin_yr, "latest_jyear": seen.latest_jyear + margin_yr}
            span = f"outside {limits['earliest_jyear']:.1f} to" if margin_yr else "other than"
            assumed.append(f"has an epoch {span} {limits['latest_jyear']:.1f}")
        assumed += ["has a bad value or a repeated id"]
        notes.warn(
            f"{record.origin[0]} is trusted{', and its size and footprint come from a sample' if is_sample else ''}. "
            f"A search of it is complete if no source {', or '.join(assumed)}. "
            f"`xmatch-db refresh {record.name.partition('$')[0]}` checks every row."
        )
        return seen.with_extremes(limits)


def _refuse_if_beyond(record: CatalogRecord, flag: str, limit: float | None, seen: float) -> None:
    if limit is not None and seen > limit:
        raise InputError(
            f"{flag} is {limit:g}, but a source of {record.origin[0]} has {seen:.4g}. Give a limit that holds for "
            "every source, with --trust, to `attach` or `refresh`."
        )
