//! What counts of successes do and do not show.

use serde::ser::{Serialize, SerializeStruct, Serializer};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub successes: u32,
    pub trials: u32,
}

impl Tally {
    pub fn add(&mut self, is_success: bool) {
        self.successes += u32::from(is_success);
        self.trials += 1;
    }

    pub fn rate(self) -> f64 {
        f64::from(self.successes) / f64::from(self.trials.max(1))
    }

    /// Wilson's 95% interval for the chance of success.
    pub fn interval(self) -> [f64; 2] {
        const Z: f64 = 1.96;
        if self.trials == 0 {
            return [0.0, 1.0];
        }
        let (n, p) = (f64::from(self.trials), self.rate());
        let centre = p + Z * Z / (2.0 * n);
        let spread = Z * (p * (1.0 - p) / n + Z * Z / (4.0 * n * n)).sqrt();
        [centre - spread, centre + spread]
            .map(|edge| rounded((edge / (1.0 + Z * Z / n)).clamp(0.0, 1.0)))
    }

    /// How often luck alone would put this so far above `other`: Fisher's exact test, one-sided.
    pub fn luck_above(self, other: Self) -> f64 {
        let (all, successes) = (self.trials + other.trials, self.successes + other.successes);
        let logs = (0..=all).scan(0.0, |sum, n| {
            *sum += f64::from(n.max(1)).ln();
            Some(*sum)
        });
        let logs: Vec<f64> = logs.collect();
        let choose = |n: u32, k: u32| logs[n as usize] - logs[k as usize] - logs[(n - k) as usize];
        let chance = |own: u32| {
            (choose(self.trials, own) + choose(other.trials, successes - own)
                - choose(all, successes))
            .exp()
        };
        (self.successes..=self.trials.min(successes)).map(chance).sum::<f64>().min(1.0)
    }
}

impl Serialize for Tally {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut tally = serializer.serialize_struct("Tally", 3)?;
        tally.serialize_field("successes", &self.successes)?;
        tally.serialize_field("trials", &self.trials)?;
        tally.serialize_field("interval", &self.interval())?;
        tally.end()
    }
}

pub fn rounded(chance: f64) -> f64 {
    (chance * 1e4).round() / 1e4
}
