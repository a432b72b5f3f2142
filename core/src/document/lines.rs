//! Finds the line on which a part of a document stands.

use serde::de::{Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_saphyr::Spanned;

/// The members or items of a value: each one's key, its line, and its own parts.
#[derive(Default)]
struct Parts(Vec<(String, u64, Parts)>);

pub fn find(text: &str, keys: impl Iterator<Item = String>) -> usize {
    let root: Parts =
        serde_saphyr::from_str_with_options(text, super::options()).unwrap_or_default();
    let (mut parts, mut line) = (&root, root.0.first().map_or(1, |first| first.1));
    for key in keys {
        let Some(part) = parts.0.iter().find(|part| part.0 == key) else { break };
        (parts, line) = (&part.2, part.1);
    }
    line.max(1) as usize
}

impl<'de> Deserialize<'de> for Parts {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Self::default())
    }
}

macro_rules! without_parts {
    ($($visit:ident($($scalar:ty)?)),*) => {
        $(fn $visit<E>(self $(, _: $scalar)?) -> Result<Self, E> { Ok(self) })*
    };
}

impl<'de> Visitor<'de> for Parts {
    type Value = Self;

    fn expecting(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str("any value")
    }

    without_parts! {
        visit_bool(bool), visit_i64(i64), visit_u64(u64), visit_f64(f64), visit_str(&str),
        visit_unit(), visit_none()
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut items: A) -> Result<Self, A::Error> {
        while let Some(item) = items.next_element::<Spanned<Self>>()? {
            self.0.push((self.0.len().to_string(), item.defined.line(), item.value));
        }
        Ok(self)
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut members: A) -> Result<Self, A::Error> {
        while let Some((key, parts)) = members.next_entry::<Spanned<String>, Self>()? {
            self.0.push((key.value, key.defined.line(), parts));
        }
        Ok(self)
    }
}
