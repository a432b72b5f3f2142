//! The search behind `wakeline bisect`, against a model that is right or wrong by seeded chance.

use wakeline_core::analysis::bisect::Search;
use wakeline_core::analysis::odds::Tally;

const STEPS: usize = 40;

/// A number from 0 to 1.
fn draw(seed: u64, serial: u64) -> f64 {
    let noise = blake3::hash([seed, serial].map(u64::to_le_bytes).as_flattened());
    f64::from(u32::from_le_bytes(noise.as_bytes().as_chunks().0[0])) / 2f64.powi(32)
}

/// Of 100 trials: how many found the planted step, and the mean number of forks.
fn trials(before: f64, after: f64) -> (usize, f64) {
    let (mut found, mut forks) = (0, 0);
    for seed in 0..100 {
        let planted = (draw(seed, 0) * STEPS as f64) as usize;
        let mut search = Search::new(STEPS, 0.99);
        while let Some(point) = search.next() {
            forks += 1;
            search.record(point, draw(seed, forks) < if point <= planted { before } else { after });
        }
        found += usize::from(search.estimate().culprit == Some(planted));
    }
    (found, forks as f64 / 100.0)
}

#[test]
fn the_planted_step_is_found_in_far_fewer_forks_than_trying_every_step() {
    for (before, after, most) in
        [(0.9, 0.0, 25.0), (0.7, 0.05, 40.0), (0.5, 0.0, 50.0), (0.8, 0.2, 55.0)]
    {
        let (found, forks) = trials(before, after);
        println!("{before} before, {after} after: found in {found} of 100, with {forks} forks");
        assert!(found >= 95, "{found} of 100 with {before} and {after}");
        // Five forks from every step would be 200.
        assert!(forks < most, "{forks} forks with {before} and {after}");
    }
}

#[test]
fn a_run_that_no_fork_saves_has_no_culprit() {
    let mut search = Search::new(10, 0.95);
    while let Some(point) = search.next() {
        search.record(point, false);
    }
    assert_eq!(search.estimate().culprit, None);
    assert!(search.tallies()[0].trials >= 10);
}

#[test]
fn the_search_ends_unsure_when_the_deciding_step_cannot_be_forked() {
    let mut search = Search::new(6, 0.99);
    search.close(3);
    for _ in 0..500 {
        let Some(point) = search.next() else {
            return assert!(search.estimate().probability < 0.9);
        };
        assert_ne!(point, 3);
        search.record(point, point < 3);
    }
    panic!("the search goes on");
}

#[test]
fn intervals_and_tests_agree_with_the_textbook() {
    let tally = |successes, trials| Tally { successes, trials };
    assert_eq!(tally(0, 10).interval(), [0.0, 0.2775]);
    assert_eq!(tally(5, 10).interval(), [0.2366, 0.7634]);
    // Fisher's tea tasting: 17 of the 70 ways to choose get at least three cups right.
    assert!((tally(3, 4).luck_above(tally(1, 4)) - 17.0 / 70.0).abs() < 1e-12);
}
