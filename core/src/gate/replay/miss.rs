//! Explains a miss: what was asked, the nearest recorded step, and what to do.

use std::cmp::Reverse;

use serde_json::Value;

use super::{MAX_COMPARED, Original, Place, Replay};
use crate::gate::matching::Purpose;
use crate::gate::{Question, difference};
use crate::model::Kind;

impl Replay {
    pub(super) fn miss(&self, question: &Question, place: Place) -> String {
        let Original { run, label, advice, .. } = &self.original;
        let what = match question.kind {
            Kind::Llm => format!("model call {}", self.model_calls),
            _ => question.label(),
        };
        let mut lines = vec![format!("replay miss: {what} is not in {label}")];
        let of_kind = |index: &usize| run.steps[*index].kind == question.kind;
        let mut candidates: Vec<_> = (0..run.steps.len()).filter(of_kind).collect();
        let recorded = candidates.len();
        let is_used_up = candidates.iter().all(|&index| self.is_used[index]);
        let wanted = self.matcher.family_of(question);
        candidates.retain(|&index| self.matcher.family(&run.steps[index]) == wanted);
        candidates.sort_by_key(|&index| self.is_used[index]);
        candidates.truncate(MAX_COMPARED);

        let asked = self.matcher.asked(question, Purpose::Message);
        let pair = |index: usize| self.matcher.pair(&run.steps[index], &asked, Purpose::Message);
        let nearest = candidates.into_iter().min_by_key(|&index| {
            let [recorded, asked] = pair(index);
            let differences = difference::between(&recorded, &asked);
            let likeness: usize = differences.iter().map(|it| it.likeness()).sum();
            (self.is_used[index], differences.len(), Reverse(likeness), index)
        });
        let kind = question.kind.word();
        match (place, nearest) {
            (Place::UsedUp, _) => {
                lines.push("  the answers to this same request are used up".to_owned())
            }
            _ if is_used_up && recorded > 0 => {
                lines.push(format!("  its {kind} answers are used up: it holds {recorded}"))
            }
            (_, None) if recorded == 0 && question.kind == Kind::Llm => lines.push(
                "  it holds no model call at all. Those are recorded only with a wrapped client, \
                 or under `wakeline run`"
                    .into(),
            ),
            (_, None) if question.url().is_some() => {
                lines.push(format!("  it holds no {kind} step that calls this API"))
            }
            (_, None) => lines.push(format!("  it holds no {kind} step of that name")),
            (_, Some(_)) => {}
        }
        if let Some(index) = nearest.filter(|_| !matches!(place, Place::UsedUp)) {
            let [recorded, asked] = pair(index);
            let compared = comparison(index, &recorded, &asked);
            if compared.is_empty() && !self.is_used[index] {
                lines.push(format!("  nearest is step {index}, which differs in a masked value"));
            }
            lines.extend(compared);
        }
        lines.push(format!("  {advice}"));
        lines.join("\n")
    }
}

fn comparison(index: usize, recorded: &Value, asked: &Value) -> Vec<String> {
    let differences = difference::between(recorded, asked);
    let Some(first) = differences.first() else { return Vec::new() };
    let path = if first.path.is_empty() { "its input" } else { &first.path };
    let more = match differences.len() - 1 {
        0 => String::new(),
        count => format!(" (and in {count} more)"),
    };
    let [old, new] = first.lines();
    let mut lines = vec![
        format!("  nearest is step {index}, which differs at {}{more}", path.escape_debug()),
        format!("    - {old}"),
        format!("    + {new}"),
    ];
    let rules = difference::ignore_rules(&differences);
    if !rules.is_empty() {
        lines.push(format!("  If that changes on every run, ignore: {}", rules.join("  ")));
    }
    lines
}
