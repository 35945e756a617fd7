//! The built-in functions, under their own names and those that CasADi and SymPy print.

use std::f64::consts::{LN_2, LN_10};

use crate::error::{Error, Result};
use crate::expr::operation::{BINARY_NAMES, Binary, UNARY_NAMES, Unary};
use crate::expr::{Expr, Value};

const OTHER_SPELLINGS: [(&str, &str); 8] = [
    ("fabs", "abs"),
    ("Abs", "abs"),
    ("fmin", "min"),
    ("Min", "min"),
    ("fmax", "max"),
    ("Max", "max"),
    ("Mod", "mod"),
    ("ceiling", "ceil"),
];

type OfOne = for<'g> fn(Expr<'g>) -> Expr<'g>;
type OfTwo = for<'g> fn(Expr<'g>, Expr<'g>) -> Expr<'g>;

/// Those that are made of the elementary operations.
const OF_ONE: [(&str, OfOne); 10] = [
    ("sign", |x| x.sign()),
    ("sq", |x| x.powf(2.0)),
    ("ceil", |x| -(-x).floor()),
    ("log10", |x| x.as_constant().map_or_else(|| x.ln() / LN_10, |number| x.graph.constant(number.log10()))),
    ("log2", |x| x.as_constant().map_or_else(|| x.ln() / LN_2, |number| x.graph.constant(number.log2()))),
    ("sec", |x| 1.0 / x.cos()),
    ("csc", |x| 1.0 / x.sin()),
    ("cot", |x| x.cos() / x.sin()),
    ("Heaviside", |x| 0.5 + 0.5 * x.sign()),
    ("Matrix", |x| x),
];
const OF_TWO: [(&str, OfTwo); 3] =
    [("mod", |a, b| a.modulo(b)), ("fmod", |a, b| a.sign() * a.abs().modulo(b.abs())), ("hypot", |a, b| a.hypot(b))];

pub(super) fn function_names() -> impl Iterator<Item = &'static str> {
    let elementary = UNARY_NAMES.iter().map(|entry| entry.0).chain(BINARY_NAMES.iter().map(|entry| entry.0));
    let composed = OF_ONE.iter().map(|entry| entry.0).chain(OF_TWO.iter().map(|entry| entry.0));
    let others = ["if", "sum", "pow", "dot", "norm", "cross", "Piecewise"];
    elementary.chain(composed).chain(others).chain(OTHER_SPELLINGS.iter().map(|entry| entry.0))
}

pub(super) fn wrong_count(name: &str, wanted: usize, given: usize) -> Error {
    let wanted = if wanted == 1 { "one argument" } else { "two arguments" };
    Error::invalid(format!("`{name}` takes {wanted}, not {given}"))
}

fn find<T: Copy>(table: &[(&str, T)], name: &str) -> Option<T> {
    table.iter().find(|entry| entry.0 == name).map(|entry| entry.1)
}

pub(super) fn apply<'g>(written: &str, arguments: &[&Value<'g>]) -> Result<Value<'g>> {
    let name = find(&OTHER_SPELLINGS, written).unwrap_or(written);
    let (unary, binary) = (find::<Unary>(&UNARY_NAMES, name), find::<Binary>(&BINARY_NAMES, name));
    let graph = arguments[0].entries()[0].graph;
    let fold = |op, values: &[Expr<'g>]| values[1..].iter().fold(values[0], |a, &b| a.binary(op, b));
    match (name, arguments) {
        (_, [_]) if let Some(op) = unary => Value::zip(written, arguments, |x| x[0].unary(op)),
        (_, [_]) if let Some(function) = find(&OF_ONE, name) => Value::zip(written, arguments, |x| function(x[0])),
        (_, [_, _]) if let Some(function) = find(&OF_TWO, name) => {
            Value::zip(written, arguments, |x| function(x[0], x[1]))
        }
        ("min" | "max", [all @ Value::Array { .. }]) if let Some(op) = binary => Ok(fold(op, all.entries()).into()),
        ("min" | "max", [_, _, ..]) | (_, [_, _]) if let Some(op) = binary => {
            Value::zip(written, arguments, |x| fold(op, x))
        }
        ("sum", [all]) => Ok(graph.sum(all.entries().iter().copied()).into()),
        ("norm", [all]) => Ok(graph.dot(all.entries(), all.entries()).sqrt().into()),
        ("dot" | "cross", [a, b]) => match (name, a.as_vector(), b.as_vector()) {
            ("dot", Some(a), Some(b)) if a.len() == b.len() => Ok(graph.dot(a, b).into()),
            ("cross", Some(&[x, y, z]), Some(&[u, v, w])) => {
                Ok(Value::vector(vec![y * w - z * v, z * u - x * w, x * v - y * u]))
            }
            _ => {
                let size = if name == "dot" { "one size" } else { "3" };
                Err(Error::invalid(format!("`{name}` takes two vectors of {size}, and not {a} and {b}")))
            }
        },
        _ => {
            let takes_one = unary.is_some() || find(&OF_ONE, name).is_some() || matches!(name, "sum" | "norm");
            Err(wrong_count(written, if takes_one { 1 } else { 2 }, arguments.len()))
        }
    }
}
