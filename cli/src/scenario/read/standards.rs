//! What a conversation is held to: expectations and metrics.

use serde_json::{Value, json};
use wakeline_core::Result;
use wakeline_core::analysis::expect::{Check, Content};
use wakeline_core::judge::{SCALE, metric};

use super::Place;

pub struct Expectation {
    pub check: Check,
    pub place: Place,
}

pub struct Metric {
    pub name: String,
    pub rubric: String,
    /// The least average that passes.
    pub threshold: Option<f64>,
    pub place: Place,
}

/// Checks by name: in one object, or in a list so that a name can come twice.
pub fn expectations(place: Option<Place>) -> Result<Vec<Expectation>> {
    let mut read = Vec::new();
    for item in place.iter().flat_map(Place::items) {
        if item.value().is_string() {
            read.push(Expectation { check: item.get()?, place: item });
            continue;
        }
        for (name, place) in item.members()? {
            read.push(Expectation { check: check(&name, &item)?, place });
        }
    }
    Ok(read)
}

/// Takes them as they are written in code.
fn check(name: &str, item: &Place) -> Result<Check> {
    let place = item.at(name);
    let mut given = place.value().clone();
    let written = match (name, &mut given) {
        ("matches_snapshot" | "follows", _) => {
            return Err(place.mistake("this is for tests in code"));
        }
        ("no_errors", Value::Bool(true)) => name.into(),
        ("tools", Value::Array(calls)) => json!({ name: { "calls": calls } }),
        ("prompt" | "reply", Value::Object(content)) if !content.contains_key("content") => {
            let step = content.shift_remove("step");
            if step.is_none() {
                place.get::<Content>()?;
            }
            json!({ name: { "step": step, "content": content } })
        }
        _ => json!({ name: given }),
    };
    let check: Check = place.document.get_as(&item.pointer, &written)?;
    check.misuse().map_or(Ok(check), |why| Err(place.mistake(why)))
}

/// Names with thresholds, or a list of names to measure without any.
pub fn metrics(place: Option<Place>) -> Result<Vec<Metric>> {
    match place {
        None => Ok(Vec::new()),
        Some(place) if place.value().is_object() => {
            place.members()?.into_iter().map(|(name, place)| metric(name, place, true)).collect()
        }
        Some(place) => place.items().into_iter().map(|it| metric(it.get()?, it, false)).collect(),
    }
}

fn metric(name: String, place: Place, has_settings: bool) -> Result<Metric> {
    let (mut rubric, mut least) = (None, has_settings.then(|| place.clone()));
    if place.value().is_object() {
        place.only(&["rubric", "threshold"])?;
        (rubric, least) = (place.at("rubric").get::<Option<String>>()?, place.member("threshold"));
    }
    let threshold = least.as_ref().map(Place::get::<Option<f64>>).transpose()?.flatten();
    if threshold.is_some_and(|least| !SCALE.contains(&least)) {
        let (worst, best) = SCALE.into_inner();
        return Err(least
            .unwrap_or(place)
            .mistake(format!("a threshold is from {worst} to {best}")));
    }
    let rubric = rubric.filter(|it| !it.trim().is_empty());
    let Some(rubric) = rubric.or(metric::rubric(&name).map(Into::into)) else {
        let known: Vec<_> = metric::METRICS.iter().map(|(name, _)| *name).collect();
        return Err(place.unknown("metric, and it has no `rubric`", &name, &known));
    };
    Ok(Metric { name, rubric, threshold, place })
}
