//! The values that all kinds of spec share: numbers that may be expressions, and arrays that may be files.

use schemars::JsonSchema;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;
use serde_path_to_error::Segment;

use crate::error::{Error, Result};
use crate::expr::{self, Expr, Graph, Scope};

/// A number, or an expression in a string.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a number, or an expression in quotes")]
pub(super) enum Term {
    Number(serde_json::Number),
    Text(String),
}

impl Term {
    pub fn text(&self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text.clone(),
        }
    }

    pub fn parse<'g>(&self, graph: &'g Graph, scope: &Scope<'g>) -> Result<Expr<'g>> {
        match self {
            Self::Number(number) => Ok(graph.constant(number.as_f64().unwrap_or(f64::NAN))),
            Self::Text(text) => expr::parse(graph, text, scope),
        }
    }
}

/// What a key of a vector may be: a number for every entry, an expression, or a list.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a number, an expression in quotes, or a list of those")]
pub(super) enum Terms {
    One(Term),
    Each(Vec<Term>),
}

impl Terms {
    pub fn texts(&self) -> impl Iterator<Item = &str> {
        let terms = match self {
            Self::One(term) => std::slice::from_ref(term),
            Self::Each(terms) => terms,
        };
        terms.iter().filter_map(|term| if let Term::Text(text) = term { Some(text.as_str()) } else { None })
    }

    /// Its value, whatever its shape.
    pub fn value<'g>(&self, graph: &'g Graph, scope: &Scope<'g>) -> Result<expr::Value<'g>> {
        match self {
            Self::One(Term::Text(text)) => expr::parse_value(graph, text, scope),
            Self::One(number) => number.parse(graph, scope).map(expr::Value::from),
            Self::Each(terms) if terms.is_empty() => Err(Error::invalid("this list is empty")),
            Self::Each(terms) => {
                let entry =
                    |(k, term): (usize, &Term)| term.parse(graph, scope).map_err(|error| error.at(&[&k.to_string()]));
                Ok(expr::Value::vector(terms.iter().enumerate().map(entry).collect::<Result<_>>()?))
            }
        }
    }

    /// One entry for each of a vector of this `size`, whose index is i.
    pub fn entries<'g>(&self, graph: &'g Graph, scope: &Scope<'g>, size: Option<usize>) -> Result<Vec<Expr<'g>>> {
        match (self, size) {
            (Self::Each(terms), Some(size)) if terms.len() != size => Err(Error::invalid(format!(
                "this list has {} entries, where a vector of {size} is needed",
                terms.len()
            ))),
            (Self::Each(_), None) => {
                Err(Error::invalid("this is a list, where a single value is needed").help("a vector needs a `size`"))
            }
            _ => scope.for_each_entry(size, self.texts(), || self.value(graph, scope)),
        }
    }
}

/// A list, a list of rows, a file such as "A.npy", "run.mat:A" or "table.csv:voltage", or { real = [], imag = [] }.
#[derive(Clone, Deserialize, JsonSchema)]
#[serde(untagged, deny_unknown_fields, expecting = "expected a list of numbers, or the name of a file")]
pub(super) enum Source {
    File(String),
    Inline(Vec<Value>),
    Complex { real: Vec<Value>, imag: Vec<Value> },
}

impl Source {
    /// How a message refers to it. A name in angle brackets was made up by a program, and means nothing to its user.
    pub fn label(&self, key: &str) -> String {
        match self {
            Self::File(name) if !name.starts_with('<') => format!("`{key}` ({name})"),
            _ => format!("`{key}`"),
        }
    }
}

/// A number or an expression, a list, a list of rows, or { file = "plant.mat:A" }.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged, deny_unknown_fields, expecting = "expected a number, an expression, a list, or { file = \"NAME\" }")]
pub(super) enum Parameter {
    Number(Term),
    List(Vec<Value>),
    File { file: String },
}

/// One number for all entries, an expression in their index i, or a list.
#[derive(Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a number or a list of numbers")]
pub(super) enum Spread {
    All(Term),
    Each(Vec<Value>),
}

pub(super) fn missing(key: &str) -> Error {
    Error::invalid(format!("the key `{key}` is missing"))
}

/// Turns a tree into a typed table, with errors that have their place.
pub(super) fn decode<T: DeserializeOwned>(tree: &Value) -> Result<T> {
    serde_path_to_error::deserialize(tree).map_err(|fault| {
        let key = |segment: &Segment| {
            if let Segment::Seq { index } = segment { index.to_string() } else { segment.to_string() }
        };
        let keys: Vec<String> = fault.path().iter().map(key).collect();
        // serde gives its errors as text only, so they are told apart by their words.
        let message = fault.inner().to_string();
        let quoted: Vec<&str> = message.split('`').skip(1).step_by(2).collect();
        let error = match &quoted[..] {
            [typed, known @ ..] if message.starts_with("unknown field") => {
                Error::invalid(format!("unknown key `{typed}`")).suggest(typed, known.iter().copied()).on_key()
            }
            [typed, known @ ..] if message.starts_with("unknown variant") => {
                Error::invalid(format!("unknown choice `{typed}`")).suggest(typed, known.iter().copied())
            }
            [key] if message.starts_with("missing field") => missing(key).on_key(),
            _ => Error::invalid(
                message
                    .split_once("expected struct")
                    .map_or(message.clone(), |(found, _)| format!("{found}expected a table")),
            ),
        };
        error.at(&keys.iter().map(String::as_str).collect::<Vec<_>>())
    })
}
