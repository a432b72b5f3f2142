//! Finds the runs that meet a filter. The server's indexes name candidates, newest first, and each
//! is judged by its own chunks.

use std::ops::ControlFlow;

use super::keyring::Keyring;
use super::link::Link;
use super::parcel::ENDING;
use super::request::{COMMON_LABEL, MAX_IDS, Request, Starts, number};
use super::row::Row;
use crate::Result;
use crate::model::{RunId, Status};
use crate::store::{Detail, Scan};

const MAX_CANDIDATES: u64 = 50_000;
/// Runs are fetched a few at first, and then in numbers that should come to this much.
const PAGE_BYTES: usize = 16 << 20;
const FIRST_PAGE: usize = 16;

/// Is shown the rows of a run, and says whether that one counts against the limit.
pub type RowVisitor<'a> = &'a mut dyn FnMut(&[Row]) -> Result<ControlFlow<(), bool>>;

pub struct Listing<'a> {
    link: &'a Link,
    scan: &'a Scan<'a>,
    /// For each label of the filter, the hashes that it may have.
    labels: Vec<Vec<i64>>,
    ending: Option<Vec<i64>>,
    page: usize,
    left: u64,
}

impl<'a> Listing<'a> {
    pub fn new(link: &'a Link, keyring: &Keyring, scan: &'a Scan<'a>) -> Self {
        let filter = scan.filter;
        let labels = filter.labels.iter();
        let labels = labels.map(|(label, text)| keyring.labels(*label as u8, text.as_bytes()));
        let is_labelled =
            |it: &Status| matches!(it, Status::Error | Status::Cancelled | Status::Paused);
        let ending = filter.status.filter(is_labelled);
        let left = filter.limit.unwrap_or(u64::MAX);
        let most = if scan.detail == Detail::Whole { FIRST_PAGE } else { MAX_IDS };
        Self {
            link,
            scan,
            labels: labels.collect(),
            ending: ending.map(|status| keyring.labels(ENDING, status.word().as_bytes())),
            page: left.clamp(1, most as u64) as usize,
            left,
        }
    }

    /// Shows `visit` the runs that meet all of the filter but its status, and may hold `words`.
    pub fn walk(mut self, words: Vec<String>, visit: RowVisitor) -> Result<()> {
        let Scan { filter, among, .. } = *self.scan;
        if let Some(ids) = among.or(filter.id.as_ref().map(std::slice::from_ref)) {
            let ids = ids.iter().filter(|id| filter.id.is_none_or(|only| only == **id));
            return self.fetch(&ids.map(|id| (None, *id)).collect::<Vec<_>>(), visit).map(drop);
        }
        let until = (filter.until.map_or(i64::MAX, |at| at.0), u128::MAX);
        let mut starts = Starts {
            since: filter.since.map_or(i64::MIN, |at| at.0),
            before: filter.after.map_or(until, |(at, id)| until.min((at.0, number(id)))),
            labels: Vec::new(),
            words,
            limit: self.left.min(MAX_CANDIDATES),
        };
        for labels in self.labels.iter().chain(&self.ending) {
            let request = Request::CountLabelled(labels.clone());
            match self.link.rows(&request, |row| row.int())?[..] {
                [0] => return Ok(()),
                [COMMON_LABEL] => {}
                _ => starts.labels.push(labels.clone()),
            }
        }
        while self.left > 0 {
            let request = Request::Starts(starts.clone());
            let mut found = self.link.rows(&request, |row| Some((Some(row.int()?), row.run()?)))?;
            let is_last = (found.len() as u64) < starts.limit;
            found.dedup();
            match (self.fetch(&found, visit)?, found.last()) {
                (ControlFlow::Continue(()), Some(&(Some(at), id))) if !is_last => {
                    starts.before = (at, number(id))
                }
                _ => break,
            }
            starts.limit = MAX_CANDIDATES.min(starts.limit * 8);
        }
        Ok(())
    }

    /// Each id comes with the start that it was listed under, if it was.
    fn fetch(
        &mut self,
        mut runs: &[(Option<i64>, RunId)],
        visit: RowVisitor,
    ) -> Result<ControlFlow<()>> {
        while self.left > 0 && !runs.is_empty() {
            let page = runs.split_off(..self.page.min(runs.len())).unwrap_or_default();
            let answer = self.link.ask(&Request::Chunks {
                runs: page.iter().map(|(_, id)| number(*id)).collect(),
                outline: self.scan.detail >= Detail::Outline,
                body: self.scan.detail == Detail::Whole,
            })?;
            let rows = Row::all(&answer).ok_or_else(|| self.link.garbled())?;
            for &(listed, id) in page {
                let rows = &rows[rows.partition_point(|row| row.run < id)..];
                let rows = &rows[..rows.partition_point(|row| row.run == id)];
                if self.left > 0 && self.meets(rows, listed) {
                    let ControlFlow::Continue(counts) = visit(rows)? else {
                        return Ok(ControlFlow::Break(()));
                    };
                    self.left -= u64::from(counts);
                }
            }
            let fitting = PAGE_BYTES / (answer.len() / page.len()).max(1);
            self.page = fitting.min(8 * self.page).clamp(1, MAX_IDS);
        }
        Ok(ControlFlow::Continue(()))
    }

    /// Chunks without a start are of a run that is yet to arrive, or the late ones of a deleted one.
    fn meets(&self, rows: &[Row], listed: Option<i64>) -> bool {
        let Some(started) = rows.iter().rev().find_map(|row| row.started) else { return false };
        let filter = self.scan.filter;
        let has = |hashes: &Vec<i64>| {
            rows.iter().flat_map(|row| &row.labels).any(|label| hashes.contains(label))
        };
        listed.is_none_or(|listed| listed == started)
            && filter.since.is_none_or(|since| since.0 <= started)
            && filter.until.is_none_or(|until| started <= until.0)
            && filter.after.is_none_or(|(at, id)| (started, rows[0].run) < (at.0, id))
            && self.labels.iter().all(has)
    }
}
