"""Each customer's event impacts and placebo impacts, from the blend that the summed load chose."""

from dataclasses import dataclass

import numpy as np

from negawatt.arrays import HOURS, Array, Integers, Mask, gaps_as_zero, mean_of_known, ratio
from negawatt.methods.customer_regression import day_models, same_day
from negawatt.methods.customer_regression.blend import Blend, days_to_fit, model_shares
from negawatt.methods.customer_regression.day_models import WITHOUT_WEATHER, Days
from negawatt.methods.customer_regression.impacts import FEWEST_DAYS, FITS, Impacts, Sample, Windows
from negawatt.methods.customer_regression.models import Calendar
from negawatt.methods.customer_regression.same_day import Mornings
from negawatt.methods.customer_regression.sensitivity import customer_size_kw
from negawatt.methods.weather import Weather
from negawatt.settings.customer_regression import CustomerRegressionSettings


@dataclass(frozen=True)
class BlendedRegressions:
    """What all the customers of a year have in common."""

    calendar: Calendar
    days: Days
    weather: Weather
    """On consecutive dates that span the calendar's."""
    blend: Blend
    mornings: Mornings
    settings: CustomerRegressionSettings

    def estimate(self, sample: Sample, windows: Windows | None = None) -> Impacts:
        """Impacts in kW for the customers called. Positive is a reduction."""
        events, compared = self.calendar.event_days, self.calendar.compared
        error_kw, fit = np.empty(sample.kw.shape), np.empty(sample.called.shape, int)
        for station in np.unique(sample.station):
            rows = np.flatnonzero(sample.station == station)
            error_kw[rows], fit[rows] = self._errors_kw(sample.kw[rows], sample.usable[rows], station)
        is_known = sample.usable.copy()
        is_known[:, events] = sample.called
        error_kw[~is_known] = np.nan

        slots = np.column_stack([events, compared])
        size_kw = customer_size_kw(np.where(sample.usable[..., None], sample.kw, np.nan))
        by_slot_kw, shared_kw = self._adjusted_kw(error_kw, size_kw, slots)
        by_slot_kw[:, slots < 0] = np.nan
        by_slot_kw[np.isnan(by_slot_kw[:, :, 0]).all(axis=2)] = np.nan
        impact_kw = by_slot_kw[:, :, 0]
        noise_kw2 = mean_of_known(np.where(sample.usable[..., None], error_kw**2, np.nan), 1)
        return Impacts(
            impact_kw=impact_kw,
            newey_west_kw2=0 * impact_kw,
            noise_kw2=np.broadcast_to(noise_kw2[:, None], impact_kw.shape),
            placebo_kw=by_slot_kw[:, :, 1:],
            window_kw2=np.empty((len(fit), 0)),
            fit=np.where(np.isnan(impact_kw).all(axis=2), -1, fit),
            error_scale=self.blend.error_scale[slots],
            shared_kw=shared_kw + 0 * by_slot_kw,
        )

    def _errors_kw(self, kw: Array, usable: Mask, station: int) -> tuple[Array, Integers]:
        """`customer x date x 24` prediction less load at one station, and each event date's position in `FITS`."""
        blend, events, is_weekend = self.blend, self.calendar.event_days, self.days.is_weekend
        features = day_models.weather_features(self.weather, self.calendar.dates, station)
        has_weather = ~np.isnan(features["cooling"][..., 0].T)
        shares = model_shares(blend.weights, has_weather)
        models = np.flatnonzero(shares[:, events].any(axis=(1, 2)) | (blend.weights > 0))
        fitted = usable[..., None] & ~np.isnan(kw) & days_to_fit(has_weather)
        error_kw = np.empty(kw.shape)
        for hour in range(HOURS):
            own = {name: values[hour] for name, values in features.items()}
            precision = self.days.precision(own, blend.variances[hour, models], blend.odd_days[hour, models])
            predicted_kw = day_models.left_out_kw(precision, kw[..., hour], fitted[..., hour])
            error_kw[..., hour] = (shares[models, None, :, hour] * predicted_kw).sum(axis=0) - kw[..., hour]
        error_kw[:, shares[models].sum(axis=0) == 0] = np.nan

        of_type = np.stack([fitted[:, is_weekend == each].sum(axis=1) for each in (False, True)], axis=1)
        error_kw[(of_type < FEWEST_DAYS)[:, is_weekend * 1]] = np.nan
        lacks_weather = (shares[WITHOUT_WEATHER, events] > blend.weights[WITHOUT_WEATHER]).any(axis=1)
        is_short = fitted.sum(axis=1).min(axis=1)[:, None] < self.settings.min_days
        return error_kw, np.where(is_short, FITS.index("few_days"), lacks_weather * FITS.index("no_weather"))

    def _adjusted_kw(self, error_kw: Array, size_kw: Array, slots: Integers) -> tuple[Array, Array]:
        """`customer x event date x slot x 24` errors less what their mornings foresaw; and errors that events share."""
        blend = self.blend
        read, common_kw, counts = self._foreseen_kw(error_kw, size_kw, slots, blend.read_until)
        trusted, trusted_kw = read, common_kw
        if (blend.trusted_until != blend.read_until).any():
            trusted, trusted_kw, _ = self._foreseen_kw(error_kw, size_kw, slots, blend.trusted_until)
        trust = blend.trust[:, None]
        adjusted_kw = error_kw[:, slots] - read
        adjusted_kw[:, :, 0] += common_kw - trust * trusted_kw
        # What is set aside holds real error too: the mean, over events, of what their mornings would have foreseen.
        set_aside_kw, shared = read - trust[..., None] * trusted, blend.shared_error[:, None]
        set_aside_share = np.sqrt(shared**2 + 1 / counts[..., None, None].clip(1))
        return adjusted_kw, shared * adjusted_kw + set_aside_share * set_aside_kw

    def _foreseen_kw(
        self, error_kw: Array, size_kw: Array, slots: Integers, until: Array
    ) -> tuple[Array, Array, Array]:
        """The errors that the hours before `until` foresee in each slot; the part that events have in common, as
        `customer x event date x 24`; and how many events that is a mean of.

        A customer follows the group's signal in proportion to its size, and its own by a slope of its own: the group's
        slope would magnify one customer's noise.
        """
        blend, mornings = self.blend, self.mornings
        foreseen_kw = np.zeros((len(error_kw), *slots.shape, HOURS))
        signals, slopes, is_read = [], [], np.zeros(foreseen_kw.shape[:2], bool)
        for at, (days, first, stop) in enumerate(zip(slots, mornings.first, until.astype(int), strict=True)):
            is_later, weights = np.arange(HOURS) >= stop, mornings.day_weights[at]
            signal = same_day.signals_kw(blend.error, first, stop)[None]
            signal *= signal[0, days[0]].any()  # Too few were called, or read, for the group's morning to be known.
            slope, foreseen = same_day.foreseen_kw(signal, blend.error[None] * is_later, weights)
            group_kw, size = size_kw[:, None, None] * signal, size_kw[:, None, None]
            own_kw = same_day.signals_kw(error_kw, first, stop)
            own_kw = np.where(own_kw != 0, own_kw - group_kw, 0)
            own_slope, own = same_day.foreseen_kw(own_kw, (error_kw - size * foreseen) * is_later, weights)
            foreseen_kw[:, at] = size * foreseen[:, days] + own[:, days]
            signals.append(np.concatenate([group_kw[:, days[0]], own_kw[:, days[0]]], axis=1))
            slopes.append(np.concatenate([np.broadcast_to(slope, own_slope.shape), own_slope], axis=1))
            is_read[:, at] = ~np.isnan(error_kw[:, days[0]]).all(axis=1) & (stop > first)
        weights = is_read * blend.event_weights
        mean_kw = gaps_as_zero(mean_of_known(np.stack(signals, axis=1), 1, weights[..., None]))
        counts = gaps_as_zero(ratio(weights.sum(axis=1) ** 2, (weights**2).sum(axis=1)))
        return foreseen_kw, np.einsum("cs,ecsh->ceh", mean_kw, np.array(slopes)), counts[:, None]
