//! Chooses the steps to break, and the faults for each.

use std::collections::HashSet;
use std::time::Duration;

use wakeline_core::gate::fault::Fault;
use wakeline_core::model::{Kind, Run, Selector, Source, Step};

const QUICK: [Fault; 4] = [Fault::Timeout, Fault::Error, Fault::Malformed, Fault::Empty];
/// As long as the fault `slow` waits.
const SLOW: Duration = Duration::from_secs(2);

#[derive(Clone, Copy)]
pub struct Cell {
    /// An index, since that is matched by input, and so holds among parallel calls.
    pub step: usize,
    pub fault: Fault,
    /// Every later attempt meets the fault too.
    pub lasts: bool,
}

pub struct Plan {
    pub only: Vec<Selector>,
    pub faults: Vec<Fault>,
    pub is_quick: bool,
    /// A fault in a model call would test the built-in loop, and nothing of the user's.
    pub spares_model: bool,
}

impl Plan {
    pub fn cells(&self, run: &Run) -> Vec<Cell> {
        let steps = || run.steps.iter().map(|step| (step.kind, &step.name[..]));
        let chosen: HashSet<_> = self.only.iter().flat_map(|it| it.select(steps())).collect();
        let (mut is_inside, mut seen) = (vec![false; run.steps.len()], HashSet::new());
        let mut cells = Vec::new();
        for (index, step) in run.steps.iter().enumerate() {
            // A replay answers a step whole, and never comes to those inside it.
            is_inside[index] =
                step.parent.is_some_and(|up| is_inside[up] || run.steps[up].kind.touches_world());
            let is_wanted = match step.kind {
                _ if is_inside[index] || step.source == Source::Inferred => false,
                Kind::Llm if self.spares_model => false,
                Kind::Llm | Kind::Tool => self.only.is_empty() || chosen.contains(&index),
                Kind::Http => chosen.contains(&index),
                _ => false,
            };
            if is_wanted && (!self.is_quick || seen.insert((step.kind, &step.name))) {
                let faults = Fault::all_for(step.kind).iter().filter(|it| self.has(**it, step));
                cells.extend(faults.map(|&fault| Cell { step: index, fault, lasts: false }));
            }
        }
        cells
    }

    fn has(&self, fault: Fault, step: &Step) -> bool {
        match fault {
            _ if !self.faults.is_empty() => self.faults.contains(&fault),
            _ if self.is_quick => QUICK.contains(&fault),
            Fault::Slow => !self.spares_model,
            Fault::UnknownTool | Fault::BadArguments => {
                step.api.is_some_and(|api| !api.request(&step.input.to_value()).tools.is_empty())
            }
            _ => true,
        }
    }
}

impl Cell {
    /// As `--fault` takes it.
    pub fn flag(&self) -> String {
        format!("{}={}{}", self.step, self.fault.word(), if self.lasts { ":lasting" } else { "" })
    }

    pub fn only_waits(&self) -> bool {
        self.fault == Fault::Slow
    }

    pub fn wait(&self) -> Duration {
        if self.only_waits() { SLOW } else { Duration::ZERO }
    }
}
