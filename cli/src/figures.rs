//! Numbers and times as people read them.

use jiff::tz::TimeZone;
use wakeline_core::model::{RunId, Timestamp, Usage};

pub fn duration(micros: u64) -> String {
    let seconds = micros / 1_000_000;
    match micros {
        ..10_000 => format!("{:.1}ms", micros as f64 / 1e3),
        10_000..1_000_000 => format!("{}ms", micros / 1000),
        _ if seconds < 60 => format!("{:.1}s", micros as f64 / 1e6),
        _ if seconds < 3600 => format!("{}m{:02}s", seconds / 60, seconds % 60),
        _ => format!("{}h{:02}m", seconds / 3600, seconds / 60 % 60),
    }
}

/// With enough decimals that a small cost does not read as nothing.
pub fn cost(usd: f64) -> String {
    let decimals = if usd > 0.0 { (1.0 - usd.log10().floor()).clamp(2.0, 9.0) as usize } else { 2 };
    format!("${usd:.decimals$}")
}

/// In the local time zone.
pub fn moment(at: Timestamp) -> String {
    local(at, "%Y-%m-%d %H:%M:%S")
}

pub fn short_moment(at: Timestamp) -> String {
    local(at, "%m-%d %H:%M")
}

pub fn local(at: Timestamp, format: &str) -> String {
    at.to_jiff().to_zoned_datetime(TimeZone::system()).strftime(format).to_string()
}

/// Enough of it to name the run.
pub fn id(id: RunId) -> String {
    id.to_string()[..8].into()
}

/// In at most six characters.
pub fn count(count: u64) -> String {
    match count {
        ..1_000_000 => count.to_string(),
        1_000_000..999_950_000 => format!("{:.1}M", count as f64 / 1e6),
        _ => format!("{:.1}G", count as f64 / 1e9),
    }
}

pub fn total_tokens(usage: &Usage) -> Option<u64> {
    [usage.input_tokens, usage.output_tokens].into_iter().flatten().reduce(u64::saturating_add)
}

pub fn tokens(usage: &Usage) -> Option<String> {
    let count = |count: Option<u64>| count.map_or("?".into(), |count| count.to_string());
    total_tokens(usage)
        .map(|_| format!("{}→{} tokens", count(usage.input_tokens), count(usage.output_tokens)))
}

/// In decimal units, as sizes are given in the settings.
pub fn bytes(bytes: u64) -> String {
    match bytes {
        ..1_000_000 => format!("{} kB", bytes.div_ceil(1000)),
        1_000_000..1_000_000_000 => format!("{:.1} MB", bytes as f64 / 1e6),
        _ => format!("{:.1} GB", bytes as f64 / 1e9),
    }
}

pub fn runs(count: u64) -> String {
    format!("{count} run{}", if count == 1 { "" } else { "s" })
}

/// Where the chance of success lies, at 95%.
pub fn interval(tally: wakeline_core::analysis::odds::Tally) -> String {
    let [low, high] = tally.interval().map(|edge| 100.0 * edge);
    format!("{low:.0}–{high:.0}%")
}
