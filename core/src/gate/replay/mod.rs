//! Answers steps from a run that was recorded, and knows which of its answers are left.

mod miss;
mod resumption;

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;
use serde_json::Value;

use super::answer::Answer;
use super::ignore::Ignore;
use super::matching::{self, Matcher, Purpose};
use super::options::Options;
use super::question::{Form, Question};
use super::remedy::Remedy;
use super::report::Saved;
use super::{difference, recorded, retold};
use crate::model::{Kind, Run, Selector, Source, Status, Step};
use crate::{Error, Result};
use resumption::Progress;
pub use resumption::{APPROVAL, Resumption, is_approval};

/// A miss is compared with this many recorded steps at most, the unused ones first.
const MAX_COMPARED: usize = 500;

#[derive(Clone)]
pub struct Original {
    pub run: Arc<Run>,
    /// What messages call it.
    pub label: String,
    /// How to record it again.
    pub advice: String,
    /// The project's rules, the first few of which may have changed its requests.
    pub remedies: Vec<Remedy>,
    pub resumption: Option<Resumption>,
}

impl Original {
    pub fn new(run: Run, label: String, advice: String) -> Result<Self> {
        if run.is_structure_only() {
            return Err(Error::Usage(format!(
                "cannot replay {label}: it was recorded with capture = \"structure\", and holds \
                 hashes in place of its inputs and answers. Record it again with capture = \"full\""
            )));
        }
        Ok(Self { run: Arc::new(run), label, advice, remedies: Vec::new(), resumption: None })
    }

    /// An inferred tool never asks the gate, so it would really run in spite of a rule for it.
    pub(super) fn require_reachable(&self, selector: &Selector) -> Result<()> {
        let steps = &self.run.steps;
        let selected = selector.select(steps.iter().map(|step| (step.kind, &step.name[..])));
        let is_inferred = |&index: &usize| steps[index].source == Source::Inferred;
        if selected.is_empty() || !selected.iter().all(is_inferred) {
            return Ok(());
        }
        Err(Error::Usage(format!(
            "{selector} of {} is inferred from the conversation, so no rule can reach it. \
             Mark its function with `tool` and record again",
            self.label
        )))
    }
}

pub struct Replay {
    original: Original,
    matcher: Matcher,
    /// Recorded steps, in order, by their input and by their family. Used ones leave lazily.
    by_input: HashMap<blake3::Hash, VecDeque<usize>>,
    by_family: HashMap<String, VecDeque<usize>>,
    children: Vec<Vec<usize>>,
    is_used: Vec<bool>,
    live: Vec<Kind>,
    live_on_miss: Vec<Kind>,
    fork: Option<usize>,
    has_forked: bool,
    mocks_after_fork: bool,
    progress: Option<Progress>,
    /// Where tools stay offline, the last recorded step for each call, which answers it again.
    held: Option<HashMap<blake3::Hash, usize>>,
    is_paced: bool,
    allows_masked: bool,
    /// What was served that is not the real value: masks, and the marker of a cut.
    stand_ins: Vec<Vec<u8>>,
    model_calls: usize,
    pub served: usize,
    pub saved: Saved,
}

/// The recorded step that a new one stands for.
#[derive(Clone, Copy)]
pub enum Place {
    Same(usize),
    /// The next of its family, which has another input.
    Like(usize),
    /// Its input was recorded, but every such step is used.
    UsedUp,
    Unknown,
}

impl Place {
    pub fn index(self) -> Option<usize> {
        match self {
            Self::Same(index) | Self::Like(index) => Some(index),
            Self::UsedUp | Self::Unknown => None,
        }
    }
}

impl Replay {
    pub fn new(original: Original, options: &Options) -> Result<Self> {
        let steps = &original.run.steps;
        let (live, live_on_miss) = (kinds(&options.live)?, kinds(&options.live_on_miss)?);
        let fork = options.from.as_deref().map(|from| fork(&original, from, &live)).transpose()?;

        let matcher = Matcher::new(Ignore::new(&options.ignore)?, steps);
        let mut by_input = HashMap::<_, VecDeque<_>>::default();
        let mut by_family = HashMap::<_, VecDeque<_>>::default();
        let mut children = vec![Vec::new(); steps.len()];
        for (index, step) in steps.iter().enumerate() {
            let family = matcher.family(step);
            let key = matching::key(&family, &matcher.recorded(step));
            by_input.entry(key).or_default().push_back(index);
            by_family.entry(family).or_default().push_back(index);
            step.parent.iter().for_each(|&parent| children[parent].push(index));
        }
        let last =
            |(key, indexes): (&blake3::Hash, &VecDeque<usize>)| Some((*key, *indexes.back()?));
        Ok(Self {
            held: options.holds_tools.then(|| by_input.iter().filter_map(last).collect()),
            matcher,
            by_input,
            by_family,
            children,
            is_used: vec![false; steps.len()],
            live,
            live_on_miss,
            fork,
            has_forked: false,
            mocks_after_fork: options.mocks_after_fork,
            progress: original.resumption.clone().map(Progress::from),
            is_paced: options.pace,
            allows_masked: options.allow_masked,
            stand_ins: Vec::new(),
            model_calls: 0,
            served: 0,
            saved: Saved::default(),
            original,
        })
    }

    pub fn locate(&mut self, question: &Question) -> Place {
        let place = self.locate_as_asked(question);
        if matches!(place, Place::Same(_)) || self.original.remedies.is_empty() {
            return place;
        }
        let mut remedied = question.clone();
        for remedy in self.original.remedies.clone() {
            if remedy.rewrite(&mut remedied).is_some()
                && let same @ Place::Same(_) = self.locate_as_asked(&remedied)
            {
                return same;
            }
        }
        place
    }

    fn locate_as_asked(&mut self, question: &Question) -> Place {
        let family = self.matcher.family_of(question);
        let asked = self.matcher.asked(question, Purpose::Match);
        let key = matching::key(&family, &asked);
        let next = |queue: &mut VecDeque<usize>| {
            while queue.pop_front_if(|index| self.is_used[*index]).is_some() {}
            queue.front().copied()
        };
        let equal = self.by_input.get_mut(&key).map(next);
        if let Some(Some(index)) = equal {
            return Place::Same(index);
        }
        let held = self.held.as_ref().filter(|_| self.has_forked && question.kind != Kind::Llm);
        if let Some(&index) = held.and_then(|held| held.get(&key)) {
            return Place::Same(index);
        }
        let like = self.by_family.get_mut(&family).and_then(next);
        let loosely = || {
            let asked = || self.matcher.asked(question, Purpose::LooseMatch);
            let asked = self.matcher.holds_mask(question).then(asked)?;
            self.fitting(&family, question, &asked, |_| true)
        };
        let has_holes = |step: &Step| self.matcher.has_holes(step);
        if let Some(index) =
            like.and_then(|_| self.fitting(&family, question, &asked, has_holes).or_else(loosely))
        {
            return Place::Same(index);
        }
        if equal.is_some() { Place::UsedUp } else { like.map_or(Place::Unknown, Place::Like) }
    }

    /// `None` lets the step run. The error is a miss.
    pub fn answer(
        &mut self,
        question: &Question,
        place: Place,
    ) -> std::result::Result<Option<Answer>, String> {
        self.model_calls += usize::from(question.kind == Kind::Llm);
        let has_happened = question.form() == Form::Event;
        if self.is_live(question, place) || !question.touches_world() || has_happened {
            place.index().into_iter().for_each(|index| self.is_used[index] = true);
            return Ok(None);
        }
        if self.is_resuming() && self.is_unfinished(place) {
            return self.go_on(question, place);
        }
        let Place::Same(index) = place else { return Err(self.miss(question, place)) };
        let run = self.original.run.clone();
        let step = &run.steps[index];
        let answer = match retold::is_retold(step) {
            true => retold::answer(step, question, index),
            false => recorded::answer(step, self.is_paced),
        };
        let answer = answer.map_err(|why| {
            let (what, label) = (question.label(), &self.original.label);
            format!("replay miss: {what} is step {index} of {label}, but {why}")
        })?;
        self.served += 1;
        self.saved.duration_ms += step.duration_ms().unwrap_or(0.0);
        for skipped in self.skip(index) {
            run.steps[skipped].call.iter().for_each(|call| self.saved.add(call));
        }
        self.stand_ins.extend(recorded::masks(step).into_iter().map(|(mask, _)| mask));
        self.stand_ins.extend(step.output.is_cut().then(|| b"[cut: ".to_vec()));
        Ok(Some(answer))
    }

    pub fn wins_over_mocks(&self, place: Place) -> bool {
        self.mocks_after_fork && matches!(place, Place::Same(index) if Some(index) < self.fork)
    }

    /// Uses up a step and all beneath it, and returns those that were unused.
    pub fn skip(&mut self, index: usize) -> Vec<usize> {
        let (mut skipped, mut waiting) = (Vec::new(), vec![index]);
        while let Some(index) = waiting.pop() {
            skipped.extend((!std::mem::replace(&mut self.is_used[index], true)).then_some(index));
            waiting.extend(&self.children[index]);
        }
        skipped
    }

    /// What was recorded before the fork is replayed even if it arrives after it.
    fn is_live(&mut self, question: &Question, place: Place) -> bool {
        // A live tool would be of little use without its requests.
        let kind = if question.kind == Kind::Http { Kind::Tool } else { question.kind };
        let has = |kinds: &[Kind]| kinds.contains(&kind) || kinds.contains(&question.kind);
        let is_asked =
            has(&self.live) || !matches!(place, Place::Same(_)) && has(&self.live_on_miss);
        let Some(fork) = self.fork else { return is_asked };
        if matches!(place, Place::Same(index) if index < fork) {
            return is_asked;
        }
        self.has_forked = self.has_forked
            || place.index().map_or_else(|| self.unused().next().is_none(), |index| index >= fork);
        is_asked || self.has_forked && (kind != Kind::Tool || self.held.is_none())
    }

    /// Why a step may not run for real, if it was given something that only stands for a value.
    pub fn objection(&self, question: &Question) -> Option<String> {
        let holds = |stand_in: &Vec<u8>| {
            let url = question.url().unwrap_or_default().as_bytes();
            [&question.input.0, url]
                .iter()
                .any(|text| memchr::memmem::find(text, stand_in).is_some())
        };
        (!self.allows_masked && self.stand_ins.iter().any(holds)).then(|| {
            format!(
                "replay miss: {} would go live with a value that {} holds only masked or cut\n  \
                 Give the real value with `set`, or consent with allow_masked (--allow-masked)",
                question.label(),
                self.original.label
            )
        })
    }

    /// The answers that were there to be served and were not, without those beneath them.
    pub fn unused(&self) -> impl Iterator<Item = usize> {
        let steps = &self.original.run.steps;
        let is_answer = |step: &Step| step.kind.touches_world() && !self.live.contains(&step.kind);
        (0..self.fork.unwrap_or(steps.len())).filter(move |&index| {
            let step = &steps[index];
            if let Some(progress) = &self.progress {
                return !self.is_used[index] && progress.is_answer(index);
            }
            !self.is_used[index]
                && is_answer(step)
                && step.source != Source::Inferred
                // The program's tools need not be decorated.
                && (step.source, step.kind) != (Source::Imported, Kind::Tool)
                && step.status != Status::Running
                && !ancestors(steps, index).any(|above| steps[above].kind.touches_world())
        })
    }

    pub fn describe(&self, index: usize) -> String {
        let step = &self.original.run.steps[index];
        format!("step {index} ({} {})", step.kind.word(), step.name.escape_debug())
    }

    pub fn label(&self) -> &str {
        &self.original.label
    }

    pub fn go_live_on_miss(&mut self) {
        self.live_on_miss = Kind::ALL.to_vec();
    }

    pub fn may_go_live(&self) -> bool {
        self.is_resuming()
            || self.fork.is_some()
            || !self.live.is_empty()
            || self.live_on_miss.contains(&Kind::Llm)
    }

    /// The unused step whose masks `asked` fits. Masks keep lengths, so of several the likeliest is
    /// one as long as the question.
    fn fitting(
        &self,
        family: &str,
        question: &Question,
        asked: &Value,
        is_wanted: impl Fn(&Step) -> bool,
    ) -> Option<usize> {
        let steps = &self.original.run.steps;
        let unused = self.by_family[family].iter().copied().filter(|&index| !self.is_used[index]);
        let mut candidates: Vec<_> = unused.take(MAX_COMPARED).collect();
        candidates.sort_by_key(|&index| steps[index].input.bytes.len() != question.input.0.len());
        candidates.into_iter().filter(|&index| is_wanted(&steps[index])).find(|&index| {
            let [recorded, asked] = self.matcher.pair(&steps[index], asked, Purpose::Match);
            difference::between(&recorded, &asked).is_empty()
        })
    }
}

fn kinds(words: &[String]) -> Result<Vec<Kind>> {
    let kinds = words.iter().map(|word| word.trim().parse()).collect::<Result<Vec<Kind>>>();
    let kinds = kinds.ok().filter(|kinds| kinds.iter().all(|kind| kind.touches_world()));
    kinds.ok_or_else(|| Error::Usage("live takes llm, tool, http, judge and user".into()))
}

fn fork(original: &Original, from: &str, live: &[Kind]) -> Result<usize> {
    let Original { run, label, .. } = original;
    let selected =
        from.parse::<Selector>()?.select(run.steps.iter().map(|step| (step.kind, &step.name[..])));
    let &index = selected.first().ok_or_else(|| {
        Error::Usage(format!(
            "cannot fork from {from}: no step of {label} is that. `wakeline show` lists them"
        ))
    })?;
    let is_answered = |step: &Step| step.kind.touches_world() && !live.contains(&step.kind);
    match ancestors(&run.steps, index).filter(|&above| is_answered(&run.steps[above])).last() {
        Some(above) => Err(Error::Usage(format!(
            "cannot fork from {from}: it is inside step {above}, which a replay answers whole. \
             Fork from {above}, or let every {} run live",
            run.steps[above].kind.word()
        ))),
        None => Ok(index),
    }
}

fn ancestors(steps: &[Step], index: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(steps[index].parent, |&above| steps[above].parent)
}
