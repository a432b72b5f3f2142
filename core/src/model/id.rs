//! Ids that are unique without coordination between processes.

use std::fmt;

use serde::{Deserialize, Serialize, Serializer};

/// 128 random bits, written as 32 hex digits like a W3C trace id.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RunId(pub [u8; 16]);

impl RunId {
    /// The lowest and highest id that start with `prefix`; `None` if no id can.
    pub fn range(prefix: &str) -> Option<(RunId, RunId)> {
        if !(1..=32).contains(&prefix.len()) || !prefix.bytes().all(|b| b.is_ascii_hexdigit()) {
            return None;
        }
        let free_bits = 4 * (32 - prefix.len());
        let low = u128::from_str_radix(prefix, 16).ok()? << free_bits;
        let high = low | ((1 << free_bits) - 1);
        Some((RunId(low.to_be_bytes()), RunId(high.to_be_bytes())))
    }
}

impl fmt::Display for RunId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}

impl Serialize for RunId {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

/// A process counts up from a random start, so its ids compress well and meet no other's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct StepId(pub u64);

impl StepId {
    /// Stands for the run itself, which is stored like a step at the root of the tree.
    pub const ROOT: StepId = StepId(0);
    /// The root in messages about a test's run, whose program may adopt it in the same process.
    pub const HOST: StepId = StepId(u64::MAX);

    /// For a step that came with no id, in a run that came whole. It is the same in every store.
    pub fn of_index(run: RunId, index: usize) -> Self {
        let hash = blake3::hash(&run.0);
        let start = u64::from_le_bytes(std::array::from_fn(|at| hash.as_bytes()[at])) >> 16;
        Self(start + 1 + index as u64)
    }

    /// 48 bits keep two processes in one run apart, and take few bytes.
    pub fn random() -> Self {
        Self((u64::from_le_bytes(random()) >> 16) + 1)
    }
}

/// Names one recording process for as long as the store lasts; operating systems reuse pids.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct ProcessId(pub i64);

/// Bytes from the operating system's generator.
pub fn random<const N: usize>() -> [u8; N] {
    let mut bytes = [0; N];
    getrandom::fill(&mut bytes).expect("the operating system provides random bytes");
    bytes
}
