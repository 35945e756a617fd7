//! Text for a terminal.

use crate::error::significant;

/// A user's text with nothing in it that a terminal or an XML parser would act on.
pub(crate) fn printable(text: &str) -> String {
    text.replace(|c: char| (c.is_control() && c != '\n') || matches!(c, '\u{fffe}' | '\u{ffff}'), " ")
}

pub(crate) fn duration(seconds: f64) -> String {
    if seconds < 1.0 {
        format!("{} ms", significant(1e3 * seconds, 3))
    } else {
        format!("{} s", significant(seconds, 3))
    }
}

/// Rows of cells in columns of equal width.
pub(crate) fn aligned(rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.iter().map(Vec::len).max().unwrap_or(0)).map(width).collect();
    let mut text = String::new();
    for row in rows {
        let padded: Vec<String> =
            row.iter().zip(&widths).map(|(cell, width)| format!("{:width$}", printable(cell))).collect();
        text += padded.join("  ").trim_end();
        text.push('\n');
    }
    text
}

struct Fact {
    label: &'static str,
    value: String,
}

/// Values with their labels, in the order in which they are shown.
#[derive(Default)]
pub(crate) struct Facts(Vec<Fact>);

impl Facts {
    pub fn add(&mut self, label: &'static str, value: impl Into<String>) {
        self.0.push(Fact { label, value: value.into() });
    }

    /// A row of two cells for each, with `indent` before the label.
    pub fn rows(self, indent: &str) -> Vec<Vec<String>> {
        self.0.into_iter().map(|Fact { label, value }| vec![format!("{indent}{label}"), value]).collect()
    }

    pub fn titled(self, title: &str) -> String {
        format!("{}\n{}", printable(title), aligned(&self.rows("  ")))
    }
}
