//! Reading a saved figure back.

use std::io::Cursor;

use crate::Desk;

pub type Rgb = [u8; 3];

pub const BLANK: Rgb = [255, 255, 255];
/// The ends of the scale for one sign.
pub const LOWEST: Rgb = [68, 1, 84];
pub const HIGHEST: Rgb = [253, 231, 37];
/// The ends and the middle of the scale for both signs.
pub const MOST_NEGATIVE: Rgb = [59, 76, 192];
pub const ZERO: Rgb = [221, 220, 220];
pub const MOST_POSITIVE: Rgb = [180, 4, 38];

pub struct Pixels {
    width: usize,
    pub all: Vec<Rgb>,
}

impl Pixels {
    fn decode(bytes: &[u8]) -> Self {
        let mut reader = png::Decoder::new(Cursor::new(bytes)).read_info().unwrap();
        let mut buffer = vec![0; reader.output_buffer_size().unwrap()];
        let width = reader.next_frame(&mut buffer).unwrap().width as usize;
        Self { width, all: buffer.as_chunks().0.to_vec() }
    }

    pub fn height(&self) -> usize {
        self.all.len() / self.width
    }

    fn at(&self, x: f64, y: f64) -> Rgb {
        self.all[y as usize * self.width + x as usize]
    }
}

/// A heat map, as the SVG embeds it and as the PNG shows it.
pub struct Map {
    pub embedded: Pixels,
    pub page: Pixels,
    /// Its left, top, width and height on the page.
    place: [f64; 4],
}

impl Map {
    /// The first of this figure.
    pub fn of(desk: &Desk, figure: &str) -> Self {
        let svg = desk.read(&format!("{figure}.svg"));
        let element = svg.split("<image").nth(1).expect("the figure has no heat map");
        let attribute = |name: &str| element.split(&format!(" {name}=\"")).nth(1).unwrap().split('"').next().unwrap();
        Self {
            embedded: Pixels::decode(&from_base64(attribute("href").strip_prefix("data:image/png;base64,").unwrap())),
            page: Pixels::decode(&std::fs::read(desk.path(&format!("{figure}.png"))).unwrap()),
            place: ["x", "y", "width", "height"].map(|name| attribute(name).parse::<f64>().unwrap() / 2.0),
        }
    }

    /// The colour at these shares of the width and the height, from the lower left. Both forms must agree on it.
    #[track_caller]
    pub fn at(&self, across: f64, up: f64) -> Rgb {
        let ([left, top, width, height], embedded) = (self.place, &self.embedded);
        let colour = embedded.at(across * embedded.width as f64, (1.0 - up) * embedded.height() as f64);
        assert_eq!(self.page.at(left + across * width, top + (1.0 - up) * height), colour, "at {across}, {up}");
        colour
    }

    /// How many pixels of this colour the PNG has within the map.
    pub fn count_on_page(&self, is_wanted: impl Fn(Rgb) -> bool) -> usize {
        let [left, top, width, height] = self.place.map(|length| length as usize);
        let rows = self.page.all.chunks(self.page.width).skip(top).take(height);
        rows.flat_map(|row| &row[left..left + width]).filter(|&&pixel| is_wanted(pixel)).count()
    }
}

fn from_base64(text: &str) -> Vec<u8> {
    let digits: Vec<char> = ('A'..='Z').chain('a'..='z').chain('0'..='9').chain(['+', '/']).collect();
    assert_eq!(text.len() % 4, 0);
    let (mut bytes, mut bits, mut count) = (Vec::new(), 0_u32, 0);
    for letter in text.trim_end_matches('=').chars() {
        bits = bits << 6 | digits.iter().position(|&digit| digit == letter).unwrap() as u32;
        count += 6;
        if count >= 8 {
            count -= 8;
            bytes.push((bits >> count) as u8);
        }
    }
    bytes
}

/// Each has a colour bar, which is an image too.
pub fn count_maps(desk: &Desk, figure: &str) -> usize {
    desk.read(&format!("{figure}.svg")).matches("<image").count() / 2
}

/// Every piece of text in a figure.
pub fn texts(desk: &Desk, figure: &str) -> Vec<String> {
    let svg = desk.read(&format!("{figure}.svg"));
    svg.split("<text").skip(1).map(|element| element.split(['>', '<']).nth(1).unwrap().trim().to_owned()).collect()
}

pub fn shows(desk: &Desk, figure: &str, text: &str) -> bool {
    texts(desk, figure).iter().any(|shown| shown == text)
}
