//! Line plots as SVG, with confidence bands.

use std::fmt::Write;

use super::svg::{COLOURS, opening, path, text};
use crate::text::{rounded, shortened, width};

const DASHES: [&str; 4] = ["none", "7 3", "2 3", "9 3 2 3"];
/// Lines with no more points than this get a marker on each.
const MAX_MARKED_POINTS: usize = 30;
const MAX_LINES: usize = 16;

pub(crate) struct Plot {
    pub x_label: String,
    pub y_label: String,
    pub lines: Vec<Line>,
    /// Names for x = 0, 1, 2 and so on, if x is not a number.
    pub categories: Vec<String>,
    pub width: f64,
    pub height: f64,
}

pub(crate) struct Line {
    pub name: String,
    pub points: Vec<Point>,
}

#[derive(Clone, Copy)]
pub(crate) struct Point {
    pub x: f64,
    pub y: f64,
    /// Half the height of the band around it.
    pub margin: f64,
}

/// Round numbers that cover `low..=high`.
fn ticks(low: f64, high: f64, count: f64) -> Vec<f64> {
    let rough = if high > low { (high - low) / count } else { low.abs().max(1.0) / count };
    let power = libm::pow(10.0, libm::log10(rough).floor());
    let step = power * [1.0, 2.0, 5.0].into_iter().find(|factor| factor * power >= rough).unwrap_or(10.0);
    let (first, last) = ((low / step + 1e-9).floor(), (high / step - 1e-9).ceil());
    (0..=((last - first) as usize).clamp(1, 50)).map(|index| (first + index as f64) * step).collect()
}

impl Plot {
    pub fn to_svg(&self) -> String {
        let lines = &self.lines[..self.lines.len().min(MAX_LINES)];
        let points = || lines.iter().flat_map(|line| &line.points);
        let bounds = |values: &mut dyn Iterator<Item = f64>| {
            values.fold(None, |found: Option<(f64, f64)>, value| {
                Some(found.map_or((value, value), |(low, high)| (low.min(value), high.max(value))))
            })
        };
        let (x_low, x_high) = bounds(&mut points().map(|point| point.x)).unwrap_or((0.0, 1.0));
        let (y_low, y_high) =
            bounds(&mut points().flat_map(|point| [point.y, point.y + point.margin, 0.0])).unwrap_or((0.0, 1.0));
        let x_ticks = if self.categories.is_empty() {
            ticks(x_low, x_high, self.width / 80.0)
        } else {
            (0..self.categories.len().max(2)).map(|x| x as f64).collect()
        };
        let y_ticks = ticks(y_low, y_high, 6.0);
        let names: Vec<String> = lines.iter().map(|line| shortened(&line.name, 32)).collect();
        let legend_width = 50.0 + 6.6 * names.iter().map(|name| width(name)).max().unwrap_or(0) as f64;
        let (left, right, top, bottom) = (62.0, self.width - legend_width, 28.0, self.height - 42.0);
        let scale = |value: f64, ticks: &[f64], from: f64, to: f64| {
            from + (to - from) * ((value - ticks[0]) / (ticks[ticks.len() - 1] - ticks[0])).clamp(0.0, 1.0)
        };
        let (x, y) = (|value| scale(value, &x_ticks, left, right), |value| scale(value, &y_ticks, bottom, top));

        let mut svg = opening(self.width, self.height);
        text(&mut svg, 6.0, 15.0, "start", &self.y_label);
        text(&mut svg, (left + right) / 2.0, self.height - 6.0, "middle", &self.x_label);
        for &tick in &y_ticks {
            path(&mut svg, &format!("M{left} {:.1}H{right:.1}", y(tick)), "#e2e6ec", "");
            text(&mut svg, left - 6.0, y(tick) + 4.0, "end", &rounded(tick, 6));
        }
        for (index, &tick) in x_ticks.iter().enumerate() {
            let label = if self.categories.is_empty() {
                rounded(tick, 6)
            } else {
                self.categories.get(index).map_or(String::new(), |name| shortened(name, 16))
            };
            path(&mut svg, &format!("M{:.1} {bottom}v4", x(tick)), "#6b7785", "");
            text(&mut svg, x(tick), bottom + 17.0, "middle", &label);
        }
        for (index, (line, name)) in lines.iter().zip(&names).enumerate() {
            let is_marked = line.points.len() <= MAX_MARKED_POINTS;
            let (colour, dashes) = (
                COLOURS[index % COLOURS.len()],
                DASHES[if is_marked { (index + index / COLOURS.len()) % DASHES.len() } else { 0 }],
            );
            let style = format!(
                "stroke-width=\"{}\" stroke-dasharray=\"{dashes}\" stroke-linejoin=\"round\"",
                if is_marked { 1.8 } else { 1.2 }
            );
            let corner =
                |point: &Point, side: f64| format!("{:.1},{:.1} ", x(point.x), y(point.y + side * point.margin));
            if line.points.iter().any(|point| point.margin > 0.0) {
                let outline = line
                    .points
                    .iter()
                    .map(|point| corner(point, 1.0))
                    .chain(line.points.iter().rev().map(|point| corner(point, -1.0)));
                let _ = writeln!(
                    svg,
                    "<polygon points=\"{}\" fill=\"{colour}\" stroke=\"{colour}\" opacity=\"0.2\"/>",
                    outline.collect::<String>()
                );
            }
            if !line.points.is_empty() {
                path(
                    &mut svg,
                    &format!("M{}", line.points.iter().map(|point| corner(point, 0.0)).collect::<String>()),
                    colour,
                    &style,
                );
            }
            for point in line.points.iter().filter(|_| is_marked) {
                let _ = writeln!(
                    svg,
                    "<circle cx=\"{:.1}\" cy=\"{:.1}\" r=\"2.5\" fill=\"{colour}\"/>",
                    x(point.x),
                    y(point.y)
                );
            }
            let row = top + 6.0 + 17.0 * index as f64;
            path(&mut svg, &format!("M{:.1} {row}h24", right + 14.0), colour, &style);
            text(&mut svg, right + 43.0, row + 4.0, "start", name);
        }
        if self.lines.len() > MAX_LINES {
            text(
                &mut svg,
                self.width - 4.0,
                15.0,
                "end",
                &format!("the first {MAX_LINES} of {} lines", self.lines.len()),
            );
        }
        svg + "</svg>\n"
    }
}
