//! A run as a Mermaid flowchart: steps in order, side by side where they overlap, and in a box
//! where they lie inside another.

use crate::model::{Kind, Run, Source, Status, Step};
use crate::query::timeline;
use crate::text::{clipped, counted, harmless};

/// Mermaid refuses a chart of more than 500 edges or 50,000 characters.
const MAX_STEPS: usize = 200;
const NAME_CHARS: usize = 40;

pub fn write(run: &Run) -> String {
    let steps = &run.steps[..run.steps.len().min(MAX_STEPS)];
    let mut chart = Chart { steps, children: timeline::children(steps), lines: Vec::new() };
    chart.line(0, "flowchart TD".into());
    let root = &run.summary.root;
    chart.line(1, format!("run([\"{}\"])", label(&root.name, root)));
    let last = chart.level(0, 1, vec!["run".into()]);
    if run.steps.len() > steps.len() {
        let more = counted(run.steps.len() - steps.len(), "more step");
        chart.line(1, format!("{} -.-> more[\"{more}\"]", last.join(" & ")));
    }
    let named = steps.iter().enumerate().map(|(index, step)| (node(index), step));
    let failed: Vec<_> = [("run".into(), root)]
        .into_iter()
        .chain(named)
        .filter(|(_, step)| matches!(step.status, Status::Error | Status::Interrupted))
        .map(|(node, _)| node)
        .collect();
    if !failed.is_empty() {
        chart.line(1, "classDef failed stroke:#d33,stroke-width:2px".into());
        chart.line(1, format!("class {} failed", failed.join(",")));
    }
    chart.lines.concat()
}

struct Chart<'a> {
    steps: &'a [Step],
    children: Vec<Vec<usize>>,
    lines: Vec<String>,
}

impl Chart<'_> {
    /// Draws one family of siblings after the nodes `before`, and returns its last nodes.
    fn level(&mut self, family: usize, depth: usize, mut before: Vec<String>) -> Vec<String> {
        let siblings = self.children[family].clone();
        for wave in timeline::waves(self.steps, &siblings) {
            wave.iter().for_each(|&index| self.step(index, depth));
            // Through one point, or the edges would multiply.
            if before.len() > 1 && wave.len() > 1 {
                let join = format!("j{}", wave[0]);
                self.line(depth, format!("{} --> {join}((\" \"))", before.join(" & ")));
                before = vec![join];
            }
            let nodes: Vec<_> = wave.iter().copied().map(node).collect();
            if !before.is_empty() {
                self.line(depth, format!("{} --> {}", before.join(" & "), nodes.join(" & ")));
            }
            before = nodes;
        }
        before
    }

    fn step(&mut self, index: usize, depth: usize) {
        let step = &self.steps[index];
        let label = label(&format!("{index} {} {}", step.kind.word(), step.name), step);
        if self.children[index + 1].is_empty() {
            let (open, close) = match step.kind {
                Kind::Llm => ("(", ")"),
                Kind::Tool => ("[[", "]]"),
                Kind::Memory => ("[(", ")]"),
                _ => ("[", "]"),
            };
            return self.line(depth, format!("{}{open}\"{label}\"{close}", node(index)));
        }
        self.line(depth, format!("subgraph {} [\"{label}\"]", node(index)));
        self.line(depth + 1, "direction TB".into());
        self.level(index + 1, depth + 1, Vec::new());
        self.line(depth, "end".into());
    }

    fn line(&mut self, depth: usize, text: String) {
        self.lines.push(format!("{}{text}\n", "  ".repeat(depth.min(8))));
    }
}

fn node(index: usize) -> String {
    format!("s{index}")
}

/// Punctuation becomes entity codes, so that no name is read as syntax, Markdown or HTML.
pub(crate) fn escaped(name: &str) -> String {
    let escape = |c: char| match c {
        _ if c.is_ascii_punctuation() && !"-_./".contains(c) => format!("#{};", c as u32),
        _ => c.into(),
    };
    clipped(&harmless(if name.is_empty() { " " } else { name }), NAME_CHARS)
        .chars()
        .map(escape)
        .collect()
}

fn label(name: &str, step: &Step) -> String {
    let mut fields = vec![escaped(name)];
    fields.extend((step.status != Status::Ok).then(|| step.status.word().into()));
    fields.extend((step.source != Source::Live).then(|| step.source.word().into()));
    fields.join(" · ")
}
