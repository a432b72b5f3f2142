//! What is fuzzed: each parser that this project wrote, and then whatever reads its result.
//! The core's tests include this module, and give each target seeded mutations of its seeds.

mod files;
mod mutation;
mod texts;
mod wire;

pub use mutation::mutate;

pub struct Target {
    pub name: &'static str,
    /// Panics only on a fault.
    pub run: fn(&[u8]),
    pub seeds: fn() -> Vec<Vec<u8>>,
}

pub const TARGETS: &[Target] = &[
    Target { name: "framing", run: wire::framing, seeds: wire::responses },
    Target { name: "responses", run: wire::response, seeds: wire::responses },
    Target { name: "requests", run: wire::request, seeds: wire::requests },
    Target { name: "recordings", run: files::recording, seeds: files::recordings },
    Target { name: "imports", run: files::import, seeds: files::imports },
    Target { name: "blocks", run: files::block, seeds: files::blocks },
    Target { name: "selectors", run: texts::selector, seeds: texts::selectors },
    Target { name: "masking", run: texts::masking, seeds: texts::secrets },
];
