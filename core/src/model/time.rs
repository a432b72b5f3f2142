//! Points in time, and how users write them.

use std::time::{Duration, SystemTime, UNIX_EPOCH};

use jiff::civil::DateTime;
use jiff::tz::TimeZone;
use jiff::{Span, ZonedDateTime};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

/// Microseconds since the Unix epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Timestamp(pub i64);

impl Timestamp {
    pub fn now() -> Self {
        let since_epoch = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        Self(0).plus(since_epoch)
    }

    pub fn plus(self, duration: Duration) -> Self {
        let micros = duration.as_secs() * 1_000_000 + u64::from(duration.subsec_micros());
        Self(self.0.saturating_add_unsigned(micros))
    }

    pub fn millis_until(self, later: Self) -> f64 {
        later.0.saturating_sub(self.0).max(0) as f64 / 1000.0
    }

    pub fn to_jiff(self) -> jiff::Timestamp {
        jiff::Timestamp::from_microsecond(self.0).unwrap_or_default()
    }

    pub fn to_rfc3339(self) -> String {
        format!("{:.6}", self.to_jiff())
    }

    /// Reads an age (`90s`, `1h`, `7d`), or a date or time, local unless it has an offset.
    pub fn parse(text: &str) -> Result<Self> {
        let text = text.trim();
        let local = || text.parse::<DateTime>().ok()?.to_zoned_datetime(TimeZone::system()).ok();
        let ago = || ZonedDateTime::now().checked_sub(text.parse::<Span>().ok()?.abs()).ok();
        let time = text.parse().ok().or_else(|| local().or_else(ago).map(|at| at.timestamp()));
        time.map(|time| Self(time.as_microsecond())).ok_or_else(|| {
            Error::Usage(format!("{text:?} is not a time. Give an age such as 30m, 1h or 7d, or a date such as 2026-01-05"))
        })
    }
}
