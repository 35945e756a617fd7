//! From a path of keys to a position in the text. It runs only once there is an error, so nothing else carries spans.

use indexmap::IndexMap;
use serde_json::value::RawValue;
use toml::de::{DeTable, DeValue};

use crate::error::Place;

pub(super) fn is_json(text: &str) -> bool {
    text.trim_start().starts_with('{')
}

/// Where the deepest key of the path that exists stands, and where its value does.
struct Hit {
    key: usize,
    value: usize,
    depth: usize,
    string: Option<String>,
}

pub(super) fn offset(text: &str, place: &Place) -> Option<usize> {
    let hit = if is_json(text) { in_json(text, &place.path) } else { in_toml(text, &place.path) }?;
    if place.on_key || hit.depth < place.path.len() {
        return Some(hit.key);
    }
    // A string with escapes is not in the text as it is, and is pointed at as a whole.
    let inside = hit.string.zip(place.offset).and_then(|(string, offset)| {
        let start = (1..=4)
            .map(|quotes| hit.value + quotes)
            .find(|&start| text.get(start..).is_some_and(|rest| rest.starts_with(&string)))?;
        Some(start + offset)
    });
    Some(inside.unwrap_or(hit.value))
}

fn in_toml(text: &str, path: &[String]) -> Option<Hit> {
    let root = DeValue::Table(DeTable::parse(text).ok()?.into_inner());
    let (mut value, mut hit) = (&root, None);
    for (name, depth) in path.iter().zip(1..) {
        let found = match value {
            DeValue::Table(table) => {
                table.iter().find(|(key, _)| key.get_ref() == name).map(|(key, value)| (key.span(), value))
            }
            DeValue::Array(list) => {
                name.parse().ok().and_then(|k: usize| list.get(k)).map(|value| (value.span(), value))
            }
            _ => None,
        };
        let Some((key, next)) = found else { break };
        value = next.get_ref();
        hit = Some(Hit { key: key.start, value: next.span().start, depth, string: value.as_str().map(str::to_owned) });
    }
    hit
}

fn in_json(text: &str, path: &[String]) -> Option<Hit> {
    let (mut value, mut hit) = (text, None);
    for (name, depth) in path.iter().zip(1..) {
        let in_table =
            serde_json::from_str::<IndexMap<String, &RawValue>>(value).ok().and_then(|table| table.get(name).copied());
        let in_list = || serde_json::from_str::<Vec<&RawValue>>(value).ok()?.get(name.parse::<usize>().ok()?).copied();
        let Some(next) = in_table.or_else(in_list) else { break };
        value = next.get();
        let start = value.as_ptr().addr() - text.as_ptr().addr();
        let key = in_table.and_then(|_| text[..start].rfind(&format!("\"{name}\""))).unwrap_or(start);
        hit = Some(Hit { key, value: start, depth, string: serde_json::from_str(value).ok() });
    }
    hit
}
