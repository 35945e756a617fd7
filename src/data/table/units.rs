//! Telling a row of units from a row of names.

/// In lower case. The first list may take a prefix.
const METRIC: &str = "s v a hz g m n pa bar w wh j l mol ah ohm ω t f";
const OTHERS: &str = "sec second seconds min h hr d volt volts amp amps k c degc degf deg degrees psi rpm rad db dbm \
                      ppm ppb percent counts meter meters mph lb lbf ft in inch m2 m3 cm2 cm3 ts rn unitless none";
const PREFIXES: [char; 9] = ['p', 'n', 'u', 'µ', 'μ', 'm', 'c', 'h', 'k'];
/// These are more often names than units.
const NAMES: [&str; 6] = ["t", "f", "c", "d", "j", "l"];

fn is_symbol(word: &str) -> bool {
    let is_in = |list: &str, word: &str| list.split(' ').any(|unit| unit == word);
    is_in(METRIC, word) || is_in(OTHERS, word) || word.strip_prefix(PREFIXES).is_some_and(|rest| is_in(METRIC, rest))
}

/// Such as `mV`, `(s)`, `%`, `deg C` or `mg/(m^2 s)`.
fn is_unit(cell: &str) -> bool {
    let cell = cell.to_lowercase();
    let is_compound = cell.contains(['/', '^', '²', '³', '*', '·', ' ']) || !cell.contains(char::is_alphanumeric);
    let mut words = cell.split(|c: char| !c.is_alphabetic()).filter(|word| !word.is_empty());
    cell.starts_with(['(', '[', '°'])
        || (cell.len() < 8 && cell.contains('/'))
        || if is_compound { words.all(is_symbol) } else { is_symbol(&cell) && !NAMES.contains(&cell.as_str()) }
}

/// Whether half of its cells or more are units, or are empty.
pub(super) fn is_units(row: &[String]) -> bool {
    let is_lettering = row.iter().zip('a'..='z').all(|(name, letter)| name.to_lowercase() == letter.to_string());
    !is_lettering && 2 * row.iter().filter(|cell| is_unit(cell)).count() >= row.len()
}
