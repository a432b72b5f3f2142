//! The fuzzer's targets, on what once crashed them and on seeded mutations of their seeds.

#[path = "../../../fuzz/targets/mod.rs"]
mod targets;

use std::panic::catch_unwind;
use std::path::Path;

use targets::{TARGETS, mutate};

const ROUNDS: u64 = 1000;

#[test]
fn what_once_crashed_a_target_does_not() {
    for target in TARGETS {
        let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("../fuzz/found").join(target.name);
        for file in folder.read_dir().into_iter().flatten() {
            let path = file.unwrap().path();
            let data = std::fs::read(&path).unwrap();
            assert!(catch_unwind(|| (target.run)(&data)).is_ok(), "{}", path.display());
        }
    }
}

#[test]
fn mutated_seeds_crash_no_target() {
    for target in TARGETS {
        let seeds = (target.seeds)();
        for (round, seed) in (0..ROUNDS).zip(seeds.iter().cycle()) {
            let data = (0..=round % 3).fold(seed.clone(), |data, n| mutate(&data, 3 * round + n));
            let outcome = catch_unwind(|| (target.run)(&data));
            assert!(outcome.is_ok(), "{} on {}", target.name, data.escape_ascii());
        }
    }
}
