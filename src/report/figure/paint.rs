//! Drawing a figure on any of plotters' backends. Lengths are in points, of which the page is 720 wide.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use super::axis::{Axis, Scale};
use super::content::{Curve, Figure, Mark, Panel};
use crate::report::printable;

pub(super) const FONT: &str = "DejaVu Sans, sans-serif";
/// Pixels to a point.
pub(super) const ZOOM: f64 = 3.0;
const WIDTH: f64 = 720.0;
const TITLE_HEIGHT: f64 = 34.0;
const LEGEND_ROW: f64 = 17.0;

const INK: RGBColor = RGBColor(34, 34, 34);
const GREY: RGBColor = RGBColor(130, 130, 130);
const GRID: RGBColor = RGBColor(232, 232, 232);
/// Okabe and Ito's colours, which stay distinct for colour-blind readers.
const PALETTE: [(u8, u8, u8); 7] =
    [(0, 114, 178), (213, 94, 0), (0, 158, 115), (204, 121, 167), (230, 159, 0), (86, 180, 233), (60, 60, 60)];
/// From low to high, growing darker.
const HEAT: [(f64, f64, f64); 3] = [(247.0, 244.0, 214.0), (72.0, 170.0, 185.0), (16.0, 42.0, 110.0)];

type Point = (f64, f64);
type Drawn<B> = Result<(), DrawingAreaErrorKind<<B as DrawingBackend>::ErrorType>>;

/// The number of columns, and the height of a panel.
fn grid(figure: &Figure) -> (usize, f64) {
    match figure.panels.len() {
        0 | 1 => (1, 330.0 + LEGEND_ROW * figure.panels.first().map_or(0.0, |panel| legend(panel, WIDTH).1)),
        2 | 3 => (1, 190.0),
        _ => (2, 180.0),
    }
}

/// In pixels, and even.
pub(super) fn size(figure: &Figure) -> (u32, u32) {
    let (columns, height) = grid(figure);
    let pixels = |points: f64| 2 * (points * ZOOM / 2.0).ceil() as u32;
    (pixels(WIDTH), pixels(TITLE_HEIGHT + height * figure.panels.len().div_ceil(columns) as f64))
}

fn text_width(text: &str) -> f64 {
    6.9 * text.chars().count() as f64
}

/// Each labelled curve with its offset and row, and the number of rows.
fn legend(panel: &Panel, width: f64) -> (Vec<(&Curve, Point)>, f64) {
    let (mut entries, mut x, mut row) = (Vec::new(), 0.0, 0.0);
    for curve in panel.curves.iter().filter(|curve| !curve.label.is_empty()) {
        let needed = 42.0 + text_width(&curve.label);
        if x > 0.0 && x + needed > width - 90.0 {
            (x, row) = (0.0, row + 1.0);
        }
        entries.push((curve, (x, row)));
        x += needed;
    }
    let rows = if entries.is_empty() { 0.0 } else { row + 1.0 };
    (entries, rows)
}

pub(super) fn figure<B: DrawingBackend>(area: &DrawingArea<B, Shift>, figure: &Figure) -> Drawn<B> {
    area.fill(&WHITE)?;
    let (page, (columns, height)) = (Page(area), grid(figure));
    page.text(&figure.title, (WIDTH / 2.0, TITLE_HEIGHT / 2.0 + 2.0), 18.0, HPos::Center)?;
    for (k, panel) in figure.panels.iter().enumerate() {
        let width = WIDTH / columns as f64;
        page.panel(
            panel,
            ((k % columns) as f64 * width, TITLE_HEIGHT + (k / columns) as f64 * height),
            (width, height),
        )?;
    }
    area.present()
}

struct Page<'a, B: DrawingBackend>(&'a DrawingArea<B, Shift>);

fn pixel((x, y): Point) -> (i32, i32) {
    ((x * ZOOM).round() as i32, (y * ZOOM).round() as i32)
}

fn heat(share: f64) -> RGBColor {
    let (from, to, t) =
        if share < 0.5 { (HEAT[0], HEAT[1], 2.0 * share) } else { (HEAT[1], HEAT[2], 2.0 * share - 1.0) };
    let mix = |a: f64, b: f64| (a + t * (b - a)) as u8;
    RGBColor(mix(from.0, to.0), mix(from.1, to.1), mix(from.2, to.2))
}

impl<B: DrawingBackend> Page<'_, B> {
    fn style(size: f64, anchor: HPos) -> TextStyle<'static> {
        (FONT, size * ZOOM).into_font().color(&INK).pos(Pos::new(anchor, VPos::Center))
    }

    fn text(&self, text: &str, at: Point, size: f64, anchor: HPos) -> Drawn<B> {
        let shown: String = printable(text).replace('\n', " ").chars().take(90).collect();
        self.0.draw(&Text::new(shown, pixel(at), Self::style(size, anchor)))
    }

    fn upright_text(&self, text: &str, at: Point) -> Drawn<B> {
        let shown: String = printable(text).replace('\n', " ").chars().take(40).collect();
        self.0.draw(&Text::new(shown, pixel(at), Self::style(15.0, HPos::Center).transform(FontTransform::Rotate270)))
    }

    fn line(&self, points: &[Point], colour: RGBColor, thickness: f64) -> Drawn<B> {
        let (mut pixels, style) =
            (points.iter().copied().map(pixel).collect::<Vec<_>>(), colour.stroke_width((thickness * ZOOM) as u32));
        pixels.dedup();
        // The bitmap backend mitres a sharp turn into a spike, so the path is broken at each one.
        let turns_back = |k: &usize| {
            let [a, b, c] = [pixels[k - 1], pixels[*k], pixels[k + 1]];
            (b.0 - a.0) * (c.0 - b.0) + (b.1 - a.1) * (c.1 - b.1) < 0
        };
        let Some(last) = pixels.len().checked_sub(1) else { return Ok(()) };
        let cuts: Vec<usize> = [0].into_iter().chain((1..last).filter(turns_back)).chain([last]).collect();
        cuts.windows(2).try_for_each(|ends| self.0.draw(&PathElement::new(&pixels[ends[0]..=ends[1]], style)))
    }

    fn curve(&self, curve: &Curve, points: &[Point], base: f64) -> Drawn<B> {
        let colour = curve.colour.map(|k| PALETTE[k % PALETTE.len()]).map_or(GREY, |(r, g, b)| RGBColor(r, g, b));
        let circle = |at: Point, radius: f64, style: ShapeStyle| {
            self.0.draw(&Circle::new(pixel(at), (radius * ZOOM) as i32, style))
        };
        let size = if curve.points.len() > 300 { 0.55 } else { 1.0 };
        match curve.mark {
            // Once the palette is used up, lines grow thinner.
            Mark::Line => self.line(
                points,
                colour,
                if curve.points.len() > 1500 || curve.colour >= Some(PALETTE.len()) { 1.0 } else { 1.7 },
            ),
            Mark::Guide => points.windows(2).try_for_each(|ends| {
                let (from, to) = (ends[0], ends[1]);
                let dashes = ((to.0 - from.0).hypot(to.1 - from.1) / 8.0).ceil();
                let along = |k: f64| (from.0 + k / dashes * (to.0 - from.0), from.1 + k / dashes * (to.1 - from.1));
                (0..dashes as u32)
                    .try_for_each(|k| self.line(&[along(k.into()), along(f64::from(k) + 0.55)], colour, 1.0))
            }),
            Mark::Stems => points.iter().try_for_each(|&at| {
                self.line(&[(at.0, base), at], colour, size).and_then(|()| circle(at, 2.4 * size, colour.filled()))
            }),
            Mark::Dots => points.iter().try_for_each(|&at| circle(at, 2.7 * size, colour.filled())),
            Mark::Rings => points.iter().try_for_each(|&at| circle(at, 5.0 * size, colour.stroke_width(ZOOM as u32))),
        }
    }

    fn panel(&self, panel: &Panel, corner: Point, (width, height): Point) -> Drawn<B> {
        let (entries, rows) = legend(panel, width);
        let data = || {
            panel.curves.iter().filter(|curve| curve.mark != Mark::Guide).flat_map(|curve| curve.points.iter().copied())
        };
        let points = || data().chain(panel.cells.iter().map(|cell| (cell.0, cell.1)));
        let is_dotted = panel.curves.iter().any(|curve| !matches!(curve.mark, Mark::Line | Mark::Guide));
        let x_axis =
            Axis::new(&panel.x_scale, points().map(|point| point.0), if is_dotted { 0.02 } else { 0.0 }, width / 60.0);
        let floor = panel.curves.iter().any(|curve| curve.mark == Mark::Stems).then_some(0.0);
        let y_axis = Axis::new(&panel.y_scale, points().map(|point| point.1).chain(floor), 0.07, height / 32.0);

        let widest = y_axis.ticks.iter().map(|tick| text_width(&tick.1)).fold(44.0, f64::max).min(120.0);
        let (left, right) =
            (corner.0 + 32.0 + widest, corner.0 + width - if panel.cells.is_empty() { 20.0 } else { 110.0 });
        let (top, bottom) = (corner.1 + 6.0 + LEGEND_ROW * rows, corner.1 + height - 44.0);
        let (across, up) =
            (|x: f64| left + x_axis.share(x) * (right - left), |y: f64| bottom - y_axis.share(y) * (bottom - top));
        // Labels that would touch go on two rows.
        let touch =
            |[a, b]: &[(f64, String); 2]| text_width(&a.1).midpoint(text_width(&b.1)) > across(b.0) - across(a.0);
        let stagger = if x_axis.ticks.array_windows().any(touch) { 13.0 } else { 0.0 };
        for (k, (x, label)) in x_axis.ticks.iter().map(|(x, label)| (across(*x), label)).enumerate() {
            self.line(&[(x, top), (x, bottom)], GRID, 0.7)?;
            self.text(label, (x, bottom + 12.0 + stagger * (k % 2) as f64), 13.5, HPos::Center)?;
        }
        for (y, label) in y_axis.ticks.iter().map(|(y, label)| (up(*y), label)) {
            self.line(&[(left, y), (right, y)], GRID, 0.7)?;
            self.text(label, (left - 6.0, y), 13.5, HPos::Right)?;
        }
        if !panel.cells.is_empty() {
            self.heat_map(panel, |x, y| (across(x), up(y)), right + 16.0, (top, bottom))?;
        }
        self.line(&[(left, top), (left, bottom), (right, bottom)], INK, 0.7)?;
        self.text(&panel.x_label, (left.midpoint(right), bottom + 30.0 + 0.6 * stagger), 15.0, HPos::Center)?;
        self.upright_text(&panel.y_label, (corner.0 + 15.0, top.midpoint(bottom)))?;

        let is_hidden = |curve: &Curve| {
            curve.mark == Mark::Guide
                && curve.points.windows(2).any(|ends| ends[0].1 == ends[1].1 && y_axis.share(ends[0].1).fract() == 0.0)
        };
        for curve in panel.curves.iter().filter(|curve| !is_hidden(curve)) {
            self.curve(curve, &curve.points.iter().map(|&(x, y)| (across(x), up(y))).collect::<Vec<_>>(), up(0.0))?;
        }
        for (curve, (offset, row)) in entries.into_iter().filter(|entry| !is_hidden(entry.0)) {
            let (x, y) = (left + offset, corner.1 + 8.0 + row * LEGEND_ROW);
            let sample = if matches!(curve.mark, Mark::Line | Mark::Guide) {
                vec![(x, y), (x + 22.0, y)]
            } else {
                vec![(x + 14.0, y)]
            };
            self.curve(curve, &sample, y)?;
            self.text(&curve.label, (x + 27.0, y), 13.5, HPos::Left)?;
        }
        Ok(())
    }

    /// The cells, and their colour bar at `bar`. Values that span decades are coloured by their logarithm.
    fn heat_map(&self, panel: &Panel, place: impl Fn(f64, f64) -> Point, bar: f64, (top, bottom): Point) -> Drawn<B> {
        let values = || panel.cells.iter().map(|cell| cell.2);
        let depth = Axis::new(&Scale::suiting(values()), values(), 0.0, 6.0);
        let fill =
            |a: Point, b: Point, share: f64| self.0.draw(&Rectangle::new([pixel(a), pixel(b)], heat(share).filled()));
        for &(x, y, value) in panel.cells.iter().filter(|cell| cell.2.is_finite()) {
            fill(place(x - 0.5, y + 0.5), place(x + 0.5, y - 0.5), depth.share(value))?;
        }
        let level = |share: f64| bottom - share * (bottom - top);
        (0..64)
            .map(f64::from)
            .try_for_each(|k| fill((bar, level((k + 1.0) / 64.0)), (bar + 14.0, level(k / 64.0)), (k + 0.5) / 64.0))?;
        depth.ticks.iter().try_for_each(|(value, label)| {
            self.text(label, (bar + 19.0, level(depth.share(*value))), 13.5, HPos::Left)
        })?;
        self.upright_text(&panel.cell_label, (bar + 80.0, top.midpoint(bottom)))
    }
}
