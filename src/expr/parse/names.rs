//! Names, with or without indices.

use super::functions::function_names;
use super::{Counter, Parser};
use crate::error::{Error, Result, brief};
use crate::expr::value::charge;
use crate::expr::{Binding, Constant, Expr, Value};
use crate::limits;

const CONSTANTS: [(&str, f64); 4] =
    [("pi", std::f64::consts::PI), ("π", std::f64::consts::PI), ("inf", f64::INFINITY), ("oo", f64::INFINITY)];

impl<'g> Parser<'_, 'g> {
    pub(super) fn symbol(&mut self, name: &str, start: usize) -> Result<Value<'g>> {
        let (scope, graph) = (self.scope, self.graph);
        let counter = self.counters.iter().rev().find(|counter| counter.name == name);
        let value = match (counter, scope.names.get(name), scope.constants.get(name)) {
            (Some(counter), ..) => graph.constant(counter.value),
            (_, Some(Binding::Value(value)), _) => *value,
            (_, Some(Binding::Vector(entries)), _) => {
                return self.array(name, start, (entries.len(), 1), |k| entries[k]);
            }
            (_, Some(Binding::Matrix(matrix)), _) => {
                return self.array(name, start, matrix.shape(), |k| matrix.entries()[k]);
            }
            (_, Some(Binding::Table(_)), _) => {
                let error = Error::invalid(format!("`{name}` is a table")).help(format!("write `{name}(...)`"));
                return Err(error.at_offset(start));
            }
            (.., Some(Constant::Number(value))) => {
                scope.constants.note_use(name);
                graph.constant(*value)
            }
            (.., Some(Constant::Array(array))) => {
                scope.constants.note_use(name);
                return self.array(name, start, array.shape(), |k| graph.constant(array[k]));
            }
            _ => match CONSTANTS.iter().find(|(known, _)| *known == name) {
                Some(&(_, value)) => graph.constant(value),
                None => return Err(self.unknown(name).at_offset(start)),
            },
        };
        if self.rest.starts_with('[') {
            return Err(Error::invalid(format!("`{name}` is a single value, and takes no index")).at_offset(start));
        }
        Ok(value.into())
    }

    /// The entry that the indices after it pick, or else all of it.
    pub(super) fn array(
        &mut self,
        name: &str,
        start: usize,
        (rows, columns): (usize, usize),
        entry: impl Fn(usize) -> Expr<'g>,
    ) -> Result<Value<'g>> {
        if self.eat(&["["]) {
            return Ok(entry(self.position(name, start, rows, columns)?).into());
        }
        let room = limits::VECTOR.check(rows * columns).and_then(|()| charge(self.graph, rows * columns));
        room.map_err(|error| error.at_offset(start))?;
        Ok(Value::Array { rows, entries: (0..rows * columns).map(entry).collect() })
    }

    /// The inside of `[a, b]`, or of a list of such rows.
    pub(super) fn list(&mut self, start: usize) -> Result<Value<'g>> {
        let has_rows = self.rest.starts_with('[');
        let mut items = vec![self.sum()?];
        while self.eat(&[","]) {
            items.push(self.sum()?);
        }
        if !self.eat(&["]"]) {
            return Err(self.fault("a `]` is missing here"));
        }
        let width = if has_rows { items[0].entries().len() } else { 1 };
        if let Some(item) = items.iter().find(|item| item.shape() != (width, 1)) {
            let fault = format!("a list holds single values, or rows of one length, and this one holds {item}");
            return Err(Error::invalid(fault).at_offset(start));
        }
        let entries = (0..width).flat_map(|column| items.iter().map(move |item| item.entries()[column]));
        Ok(Value::Array { rows: items.len(), entries: entries.collect() })
    }

    fn unknown(&self, name: &str) -> Error {
        let error = Error::invalid(format!("unknown name `{name}`"));
        if function_names().any(|known| known == name) {
            error.help(format!("`{name}` is a function: write `{name}(...)`"))
        } else if name == "E" {
            error.help("Euler's number is `exp(1)`")
        } else {
            error.suggest(name, self.scope.known().chain(["pi"]))
        }
    }

    /// Reads the indices of an array, and returns the position that they stand for, counted down the columns.
    fn position(&mut self, name: &str, start: usize, rows: usize, columns: usize) -> Result<usize> {
        let is_list = rows.min(columns) == 1;
        let shape =
            || if is_list { format!("has {} entries", rows * columns) } else { format!("is {rows} × {columns}") };
        let refuse = |fault: String| Err(Error::invalid(fault).at_offset(start));
        let mut indices = vec![self.whole_number("an index")?];
        while self.eat(&[","]) {
            indices.push(self.whole_number("an index")?);
        }
        if !self.eat(&["]"]) {
            return Err(self.fault("a `]` is missing here"));
        }
        let from_zero = |index: f64, count: usize| (1.0..=count as f64).contains(&index).then(|| index as usize - 1);
        let position = match indices[..] {
            [index] if is_list => from_zero(index, rows * columns),
            [row, column] => from_zero(row, rows).zip(from_zero(column, columns)).map(|(i, j)| i + j * rows),
            _ => {
                let example = if is_list { "1" } else { "1,1" };
                return refuse(format!("`{name}` {}, so it is used as in `{name}[{example}]`", shape()));
            }
        };
        if let Some(position) = position {
            return Ok(position);
        }
        let indices: Vec<String> = indices.iter().map(|index| index.to_string()).collect();
        let counters: Vec<String> =
            self.counters.iter().map(|Counter { name, value }| format!(" at {name} = {value}")).collect();
        let (indices, counters) = (indices.join(","), counters.concat());
        refuse(format!("`{name}[{indices}]` is out of range{counters}: `{name}` {}, counted from 1", shape()))
    }

    pub(super) fn whole_number(&mut self, what: &str) -> Result<f64> {
        let start = self.offset();
        let number = self.sum()?.number().map_err(|error| error.at_offset(start))?;
        let fault = match self.scope.frozen(number).as_constant() {
            Some(value) if (value - value.round()).abs() <= 1e-9 && value.abs() < 1e15 => return Ok(value.round()),
            Some(value) => format!("{what} must be a whole number, not {}", brief(value)),
            None => format!("{what} can depend only on constants and on other indices"),
        };
        Err(Error::invalid(fault).at_offset(start))
    }
}
