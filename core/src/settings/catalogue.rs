//! Every setting: its name, its default, what it takes, and where it goes.

use std::time::Duration;

use super::given::Given;
use super::otel::Collector;
use super::{Log, OnFull, Server, Settings, Target};
use crate::wire::Price;

/// How long a conversation or a burst may rest and still go on in its run.
const DEFAULT_IDLE: Duration = Duration::from_secs(60);
const SWITCH: &str = "true or false";
const SIZE: &str = "a number of bytes above 0, such as 4096 or 500MB";

/// What each profile changes from the defaults. Every one keeps every run.
pub const PROFILES: &[(&str, &[(&str, &str)])] = &[
    ("development", &[]),
    ("production", &[("mask_personal", "true")]),
    ("debug", &[("http", "true"), ("on_full", "block"), ("log", "runs")]),
];

pub struct Setting {
    pub name: &'static str,
    /// As a variable would give it; empty for none.
    pub default: &'static str,
    pub(super) expected: &'static str,
    /// Its value may hold a credential, and is never shown.
    pub is_secret: bool,
    /// `None` refuses the value, and changes nothing.
    pub(super) apply: fn(&mut Settings, &Given) -> Option<()>,
}

const fn setting(
    name: &'static str,
    default: &'static str,
    expected: &'static str,
    apply: fn(&mut Settings, &Given) -> Option<()>,
) -> Setting {
    Setting { name, default, expected, is_secret: false, apply }
}

const fn secret(setting: Setting) -> Setting {
    Setting { is_secret: true, ..setting }
}

pub const SETTINGS: &[Setting] = &[
    setting("profile", "development", "development, production or debug", |_, given| {
        given.one_of(PROFILES).map(drop)
    }),
    setting("dir", "", "a path", |to, given| given.path().map(|dir| to.location.dir = Some(dir))),
    secret(setting("key", "", "a string that is not empty", |to, given| {
        given.text().map(|key| to.location.key = Some(key.into()))
    })),
    setting("key_file", "", "a readable file that holds the key", |to, given| {
        let text = String::from_utf8(crate::interchange::text::read(&given.path()?, 1 << 20).ok()?);
        let key = text.ok()?.trim_matches(['\r', '\n']).to_owned();
        (!key.is_empty()).then(|| to.location.key = Some(key))
    }),
    setting("disabled", "false", SWITCH, |to, given| given.switch().map(|on| to.disabled = on)),
    secret(setting(
        "store",
        "true",
        "true, false, local, or a URL such as http://user:password@host:8123/database, with any / ? # or @ in the password percent-encoded",
        |to, given| {
            let is_local = given.text() == Some("local");
            let switch = given.switch().or(is_local.then_some(true));
            let server = if switch.is_some() { None } else { Some(Server::parse(given.text()?)?) };
            (to.stores, to.location.server) = (switch != Some(false), server);
            (to.location.is_local, to.location.misnamed) = (is_local, None);
            Some(())
        },
    )),
    setting("spool_bytes", "1GiB", SIZE, |to, given| {
        given.size().map(|bytes| to.location.spool_bytes = bytes)
    }),
    setting("log", "warnings", "off, warnings or runs", |to, given| {
        let levels = [("off", Log::Off), ("warnings", Log::Warnings), ("runs", Log::Runs)];
        given.one_of(&levels).map(|level| to.log = level)
    }),
    setting("capture", "full", "full or structure", |to, given| {
        let levels = [("full", false), ("structure", true)];
        given.one_of(&levels).map(|only| to.privacy.structure_only = only)
    }),
    setting("mask_personal", "false", SWITCH, |to, given| {
        given.switch().map(|on| to.privacy.personal = on)
    }),
    setting("mask_keys", "", "a list of names", |to, given| {
        given.list(Some(',')).map(|keys| to.privacy.keys = keys)
    }),
    setting(
        "mask_patterns",
        "",
        "a list of regular expressions, without look-around",
        |to, given| {
            let patterns = given.list(None)?;
            patterns
                .iter()
                .all(|it| regex::Regex::new(it).is_ok())
                .then(|| to.privacy.patterns = patterns)
        },
    ),
    setting("mask_except", "", "a list of names, values and /patterns/", |to, given| {
        let exceptions =
            given.list(given.text().is_none_or(|it| !it.starts_with('/')).then_some(','))?;
        let is_valid = exceptions.iter().all(|it| crate::text::pattern(it).is_ok());
        is_valid.then(|| to.privacy.exceptions = exceptions)
    }),
    setting("sample_rate", "1", "a number from 0 to 1", |to, given| {
        given.number().filter(|rate| (0.0..=1.0).contains(rate)).map(|rate| to.sampling.rate = rate)
    }),
    setting("only_failed", "false", SWITCH, |to, given| {
        given.switch().map(|on| to.sampling.only_failed = on)
    }),
    setting("held_bytes", "32MiB", SIZE, |to, given| {
        given.size().map(|bytes| to.sampling.held_bytes = bytes as usize)
    }),
    setting("queue_bytes", "64MiB", SIZE, |to, given| {
        given.size().map(|bytes| to.queue_bytes = bytes as usize)
    }),
    setting("on_full", "drop", "\"drop\" or \"block\"", |to, given| {
        given.one_of(&[("drop", OnFull::Drop), ("block", OnFull::Block)]).map(|it| to.on_full = it)
    }),
    setting("max_steps", "5000000", "a whole number above 0", |to, given| {
        given.number().filter(|n| *n >= 1.0 && n.fract() == 0.0).map(|n| to.max_steps = n as u64)
    }),
    setting("max_age", "", "a length of time such as 12h or 30d", |to, given| {
        given.age().map(|age| to.retention.max_age = Some(age))
    }),
    setting("max_size", "", SIZE, |to, given| {
        given.size().map(|bytes| to.retention.max_bytes = Some(bytes))
    }),
    secret(setting(
        "export",
        "",
        "a list of \"stderr\", \"otlp\", paths and http(s) URLs",
        |to, given| {
            let target = |text: &String| match text.as_str() {
                "stderr" => Some(Target::Stderr),
                "otlp" => Some(Target::Otlp(Box::new(Collector::from_variables()))),
                url if is_url(url) => Some(Target::Http(url.into())),
                path => (!path.contains("://") && path != "stdout")
                    .then(|| Target::File(given.base.join(path))),
            };
            let targets = given.list(Some(','))?.iter().map(target).collect::<Option<_>>();
            targets.map(|targets| to.exports.targets = targets)
        },
    )),
    secret(setting(
        "export_headers",
        "",
        r#"values by name, as in {"x-team": "a"}"#,
        |to, given| given.table().map(|headers| to.exports.headers = headers),
    )),
    setting("judge", "", "a model, such as gpt-4o-mini or ollama:llama3.2", |to, given| {
        given.text().map(|model| to.judge.model = Some(model.into()))
    }),
    secret(setting("judge_url", "", "an http(s) URL", |to, given| {
        given.text().filter(|url| is_url(url)).map(|url| to.judge.url = Some(url.into()))
    })),
    secret(setting("judge_key", "", "a string that is not empty", |to, given| {
        given.text().map(|key| to.judge.key = Some(key.into()))
    })),
    setting("otlp_content", "false", SWITCH, |to, given| {
        given.switch().map(|on| to.exports.otlp_content = on)
    }),
    setting("diagnose", "false", SWITCH, |to, given| given.switch().map(|on| to.diagnoses = on)),
    setting("rules", "", "the path of a file that exists", |to, given| {
        given.path().filter(|path| path.is_file()).map(|path| to.rules = Some(path))
    }),
    setting("http", "false", SWITCH, |to, given| given.switch().map(|on| to.http = on)),
    setting("split", "false", "true, false or a number of seconds", |to, given| {
        let idle = given.number().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
        let on = || given.switch().map(|on| on.then_some(DEFAULT_IDLE));
        idle.map(|idle| (!idle.is_zero()).then_some(idle)).or_else(on).map(|split| to.split = split)
    }),
    secret(setting(
        "providers",
        "",
        r#"base URLs by name, as in {"acme": "https://llm.acme.example"}"#,
        |to, given| {
            let is_name =
                |name: &str| name.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b));
            let providers = given.table::<String>()?;
            let is_valid = providers.iter().all(|(name, base)| is_name(name) && is_url(base));
            is_valid.then(|| to.catalog.providers = providers)
        },
    )),
    setting(
        "prices",
        "",
        r#"dollars per million tokens by model, as in {"my-model": {"input": 0.5, "output": 1.5}}"#,
        |to, given| {
            let prices = given.table()?;
            prices.values().all(Price::is_valid).then(|| to.catalog.prices = prices)
        },
    ),
];

fn is_url(text: &str) -> bool {
    text.starts_with("http://") || text.starts_with("https://")
}
