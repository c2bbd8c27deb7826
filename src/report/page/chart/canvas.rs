//! An SVG to draw on, in pixels, with its colours and its text.

use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

/// plotters has whole coordinates, so it draws this many times too large, and the SVG's view box scales that back.
pub(super) const FINE: f64 = 4.0;

pub type Drawn = Result<(), DrawingAreaErrorKind<std::io::Error>>;

/// The named ones are from Okabe and Ito's palette, which colour-blind readers can tell apart.
#[derive(Clone, Copy, PartialEq)]
pub enum Colour {
    Fixed(u32),
    /// A place among so many, along viridis.
    Ramp(usize, usize),
}

impl Colour {
    pub const BLUE: Colour = Colour::Fixed(0x0072B2);
    pub const RED: Colour = Colour::Fixed(0xD55E00);
    pub const GREEN: Colour = Colour::Fixed(0x009E73);
    pub const INK: Colour = Colour::Fixed(0x222222);
    pub const GREY: Colour = Colour::Fixed(0x808080);
    pub const PALE: Colour = Colour::Fixed(0xC8CCD0);
    pub const WASH: Colour = Colour::Fixed(0xECEEF0);

    /// The colour of series `k` of `count`.
    pub fn nth(k: usize, count: usize) -> Colour {
        const DISTINCT: [u32; 6] = [0x0072B2, 0xD55E00, 0x009E73, 0xE69F00, 0xCC79A7, 0x56B4E9];
        if count <= DISTINCT.len() { Colour::Fixed(DISTINCT[k % DISTINCT.len()]) } else { Colour::Ramp(k, count) }
    }

    pub(super) fn rgb(self) -> RGBColor {
        // It stops short of yellow, which is lost on white.
        const VIRIDIS: [u32; 5] = [0x440154, 0x414487, 0x2A788E, 0x22A884, 0x8FD744];
        let (from, to, share) = match self {
            Colour::Fixed(own) => (own, own, 0.0),
            Colour::Ramp(k, count) => {
                let place = (4.0 * k as f64 / (count.max(2) - 1) as f64).min(4.0);
                (VIRIDIS[place.floor() as usize], VIRIDIS[place.ceil() as usize], place.fract())
            }
        };
        let channel = |k: usize| {
            (f64::from(from.to_be_bytes()[k]) * (1.0 - share) + f64::from(to.to_be_bytes()[k]) * share).round() as u8
        };
        RGBColor(channel(1), channel(2), channel(3))
    }

    pub(super) fn stroke(self, width: f64) -> ShapeStyle {
        self.rgb().stroke_width(fine(width) as u32)
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Align {
    Left,
    Centre,
    /// Centred, and turned to read upwards.
    Up,
}

pub struct Canvas<'a>(pub(super) DrawingArea<SVGBackend<'a>, Shift>);

pub(super) fn fine(pixels: f64) -> i32 {
    (pixels * FINE).round() as i32
}

pub(super) fn at([x, y]: [f64; 2]) -> (i32, i32) {
    (fine(x), fine(y))
}

/// plotters divides a font's size by 1.24.
pub(super) fn font(size: f64) -> TextStyle<'static> {
    ("sans-serif", size * FINE * 1.24).into_font().color(&Colour::INK.rgb())
}

impl Canvas<'_> {
    pub fn svg([width, height]: [f64; 2], draw: impl FnOnce(&Canvas) -> Drawn) -> String {
        let (mut text, size) = (String::new(), (fine(width) as u32, fine(height) as u32));
        {
            let canvas = Canvas(SVGBackend::with_string(&mut text, size).into_drawing_area());
            canvas.0.fill(&WHITE).and_then(|()| draw(&canvas)).expect("drawing into a string cannot fail");
        }
        // Defaults are dropped to keep the page small. Users' text cannot match, since its quotes are escaped.
        let body = text.split_once('\n').map_or("", |parts| parts.1);
        let body = [" opacity=\"1\"", " font-family=\"sans-serif\"", " stroke=\"none\" stroke-width=\"1\""]
            .iter()
            .fold(body.to_owned(), |body, default| body.replace(default, ""));
        format!(
            "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"{width:.0}\" height=\"{height:.0}\" viewBox=\"0 0 {} {}\" \
             font-family=\"Helvetica, Arial, sans-serif\" stroke-linejoin=\"round\">\n{body}",
            size.0, size.1
        )
    }

    /// Centred on `place` from top to bottom.
    pub fn text(&self, text: &str, place: [f64; 2], size: f64, align: Align) -> Drawn {
        let across = match align {
            Align::Left => HPos::Left,
            Align::Centre | Align::Up => HPos::Center,
        };
        let turn = if align == Align::Up { FontTransform::Rotate270 } else { FontTransform::None };
        let style = font(size).pos(Pos::new(across, VPos::Center)).transform(turn);
        if text.is_empty() { Ok(()) } else { self.0.draw_text(&printable(text), &style, at(place)) }
    }

    pub fn line(&self, points: &[[f64; 2]], colour: Colour, width: f64) -> Drawn {
        self.0.draw(&PathElement::new(points.iter().copied().map(at).collect::<Vec<_>>(), colour.stroke(width)))
    }

    pub fn fill(&self, corners: &[[f64; 2]], colour: Colour) -> Drawn {
        self.0.draw(&Polygon::new(corners.iter().copied().map(at).collect::<Vec<_>>(), colour.rgb()))
    }

    pub fn block(&self, [left, top]: [f64; 2], [right, bottom]: [f64; 2], colour: Colour) -> Drawn {
        self.fill(&[[left, top], [right, top], [right, bottom], [left, bottom]], colour)
    }

    /// A generous guess, since the font is the reader's.
    pub fn text_width(text: &str, size: f64) -> f64 {
        let ems = |c: char| match c {
            'i' | 'j' | 'l' | 't' | 'f' | 'r' | ' ' | '.' | ',' | ':' | '(' | ')' | '[' | ']' | '-' => 0.36,
            'm' | 'w' | 'M' | 'W' | '%' | '@' | '…' | '\u{2E80}'.. => 1.0,
            _ if c.is_uppercase() => 0.75,
            _ => 0.59,
        };
        size * text.chars().map(ems).sum::<f64>()
    }

    /// With an ellipsis in its middle if it is too wide, since names often differ only at their ends.
    pub fn fitted(text: &str, size: f64, room: f64) -> String {
        if Canvas::text_width(text, size) <= room {
            return text.to_owned();
        }
        let letters: Vec<char> = text.chars().collect();
        let ends = |kept: usize| -> String {
            letters[..kept - kept / 3].iter().chain(&['…']).chain(&letters[letters.len() - kept / 3..]).collect()
        };
        let shorter = (1..letters.len()).map(ends).take_while(|own| Canvas::text_width(own, size) <= room);
        shorter.last().unwrap_or_default()
    }

    /// On one line, or on two if it needs them and has a space.
    pub fn wrapped(text: &str, size: f64, room: f64) -> Vec<String> {
        let middle = text.match_indices(' ').map(|space| space.0).min_by_key(|&i| i.abs_diff(text.len() / 2));
        let lines = match middle.filter(|_| Canvas::text_width(text, size) > room) {
            Some(i) => vec![&text[..i], &text[i + 1..]],
            None => vec![text],
        };
        lines.into_iter().filter(|line| !line.is_empty()).map(|line| Canvas::fitted(line, size, room)).collect()
    }
}

/// XML has no place for these characters.
pub(super) fn printable(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{FFFE}' | '\u{FFFF}'), " ")
}
