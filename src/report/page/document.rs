//! The parts of a page, and its HTML.

use std::collections::HashSet;

use minijinja::{Environment, UndefinedBehavior, Value, context};

use super::chart::{FULL_WIDTH, Figure, short_number};

/// The most that the embedded figures may take, which leaves room for the rest in 10 MB.
const MOST_FIGURE_BYTES: usize = 8_000_000;
const MOST_ROWS: usize = 300;
const MOST_UNFOLDED: usize = 15;
const MOST_LISTING_BYTES: usize = 100_000;

pub struct Page {
    pub title: String,
    /// For each result: whether all is well with it, and its outcome in a sentence.
    pub verdicts: Vec<(bool, String)>,
    pub attention: Vec<String>,
    pub summary: Section,
    pub chapters: Vec<Chapter>,
}

pub struct Chapter {
    pub title: String,
    pub sections: Vec<Section>,
}

#[derive(Default)]
pub struct Section {
    title: String,
    items: Vec<Item>,
}

enum Item {
    Text(String),
    Listing(String),
    Table(Table),
    Picture(Picture),
}

pub struct Table {
    caption: String,
    header: Vec<String>,
    rows: Vec<Vec<String>>,
    /// On a screen, it is hidden until it is asked for.
    folded: bool,
}

/// A figure, drawn.
pub struct Picture {
    pub name: String,
    pub title: String,
    pub caption: String,
    pub width: f64,
    pub svg: String,
    pub csv: String,
}

/// A number in a table: four significant digits, or all of a whole number's.
pub fn figure(x: f64) -> String {
    short_number(x, if (1e4..1e9).contains(&x.abs()) { x.abs().log10() as usize + 1 } else { 4 })
}

pub fn span([lower, upper]: [f64; 2]) -> String {
    if lower <= upper { format!("{} to {}", figure(lower), figure(upper)) } else { String::new() }
}

pub fn percent(share: f64) -> String {
    if share.is_finite() { format!("{}%", short_number(100.0 * share, 3)) } else { String::new() }
}

impl Section {
    pub fn new(title: impl Into<String>) -> Section {
        Section { title: title.into(), items: Vec::new() }
    }

    pub fn text(mut self, text: impl Into<String>) -> Section {
        self.items.extend(Some(text.into()).filter(|text| !text.is_empty()).map(Item::Text));
        self
    }

    pub fn listing(mut self, text: &str) -> Section {
        let kept = &text[..text.floor_char_boundary(MOST_LISTING_BYTES)];
        self.items.push(Item::Listing(kept.to_owned()));
        self.text(if kept.len() < text.len() { "The rest is in the saved result." } else { "" })
    }

    /// Empty columns are left out, and so is a table with no rows.
    pub fn table(
        mut self,
        caption: &str,
        header: &[impl AsRef<str>],
        rows: impl IntoIterator<Item = Vec<String>>,
    ) -> Section {
        let mut rows: Vec<Vec<String>> = rows.into_iter().collect();
        let mut caption = caption.to_owned();
        if rows.len() > MOST_ROWS {
            caption += &format!(", the first {MOST_ROWS} of {}; the folder's CSV tables have them all", rows.len());
            rows.truncate(MOST_ROWS);
        }
        let cell = |row: &Vec<String>, k: usize| row.get(k).cloned().unwrap_or_default();
        let used: Vec<usize> = (0..header.len()).filter(|&k| rows.iter().any(|row| !cell(row, k).is_empty())).collect();
        let header = used.iter().map(|&k| header[k].as_ref().to_owned()).collect();
        let rows = rows.iter().map(|row| used.iter().map(|&k| cell(row, k)).collect()).collect();
        self.items.extend((!used.is_empty()).then_some(Item::Table(Table { caption, header, rows, folded: false })));
        self
    }

    /// A table to look things up in, which is folded away if it is long.
    pub fn appendix(self, caption: &str, header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> Section {
        let (before, mut section) = (self.items.len(), self.table(caption, header, rows));
        if let Some(Item::Table(table)) = section.items.get_mut(before) {
            table.folded = table.rows.len() > MOST_UNFOLDED;
        }
        section
    }

    pub fn figures(self, figures: impl IntoIterator<Item = Figure>) -> Section {
        figures.into_iter().filter_map(Figure::tidied).fold(self, |section, own| {
            let (svg, csv) = (own.svg(), own.csv());
            section.picture(Picture {
                name: own.name,
                title: own.title,
                caption: own.caption,
                width: own.width,
                svg,
                csv,
            })
        })
    }

    pub fn picture(mut self, picture: Picture) -> Section {
        self.items.push(Item::Picture(picture));
        self
    }
}

impl Page {
    pub fn pictures(&mut self) -> impl Iterator<Item = &mut Picture> {
        let sections = self.chapters.iter_mut().flat_map(|chapter| &mut chapter.sections);
        let items = [&mut self.summary].into_iter().chain(sections).flat_map(|section| &mut section.items);
        items.filter_map(|item| if let Item::Picture(picture) = item { Some(picture) } else { None })
    }

    /// Leaves out of the chapters whatever the summary has already shown.
    pub fn drop_repeats(&mut self) {
        let is_same = |a: &Item, b: &Item| match (a, b) {
            (Item::Picture(a), Item::Picture(b)) => a.name == b.name && a.csv == b.csv,
            (Item::Table(a), Item::Table(b)) => a.rows == b.rows,
            _ => false,
        };
        for section in self.chapters.iter_mut().flat_map(|chapter| &mut chapter.sections) {
            section.items.retain(|item| !self.summary.items.iter().any(|shown| is_same(item, shown)));
        }
    }

    /// Gives the pictures names that are safe for files, and that differ even where letter case is ignored.
    pub fn name_pictures(&mut self) {
        let mut taken = HashSet::from(["index".to_owned()]);
        for picture in self.pictures() {
            let words = picture.name.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty());
            let stem = words.collect::<Vec<_>>().join("-");
            let stem = &stem[..stem.floor_char_boundary(100)];
            let mut names = (1..).map(|k| if k == 1 { stem.to_owned() } else { format!("{stem}-{k}") });
            picture.name = names.find(|name| taken.insert(name.to_lowercase())).unwrap_or_default();
        }
    }

    pub fn html(&mut self) -> String {
        let mut sizes: Vec<(usize, String)> = self.pictures().map(|own| (own.svg.len(), own.name.clone())).collect();
        sizes.sort_by_key(|own| own.0);
        let mut total = 0;
        sizes.retain(|own| {
            total += own.0 + 1000;
            total <= MOST_FIGURE_BYTES
        });
        let embedded: HashSet<String> = sizes.into_iter().map(|own| own.1).collect();
        let section = |own: &Section| context!(title => own.title.clone(), parts => own.items.iter().map(|item| item.value(&embedded)).collect::<Vec<_>>());
        let chapter = |own: &Chapter| {
            let sections: Vec<_> = own.sections.iter().filter(|own| !own.items.is_empty()).map(section).collect();
            context!(title => own.title.clone(), sections => sections)
        };
        let page = context!(
            title => self.title.clone(),
            verdicts => self.verdicts.iter().map(|own| context!(good => own.0, text => own.1.clone())).collect::<Vec<_>>(),
            attention => self.attention.clone(),
            summary => section(&self.summary),
            chapters => self.chapters.iter().map(chapter).collect::<Vec<_>>(),
            style => Value::from_safe_string(include_str!("report.css").to_owned()),
            version => env!("CARGO_PKG_VERSION"),
        );
        // The template's name turns on escaping.
        let mut engine = Environment::new();
        engine.set_undefined_behavior(UndefinedBehavior::Strict);
        engine
            .render_named_str("report.html", include_str!("report.html"), page)
            .expect("the template suits its values")
    }
}

impl Item {
    fn value(&self, embedded: &HashSet<String>) -> Value {
        match self {
            Item::Text(text) => context!(kind => "text", text => text.clone()),
            Item::Listing(text) => context!(kind => "listing", text => text.clone()),
            Item::Table(Table { caption, header, rows, folded }) => {
                let is_number =
                    |cell: &str| cell.split(" to ").all(|end| end.replace([',', '%'], "").parse::<f64>().is_ok());
                let numeric = |k: usize| k > 0 && rows.iter().all(|row| row[k].is_empty() || is_number(&row[k]));
                context!(
                    kind => "table",
                    folded => *folded,
                    caption => caption.clone(),
                    header => header.clone(),
                    rows => rows.clone(),
                    numeric => (0..header.len()).map(numeric).collect::<Vec<_>>(),
                )
            }
            Item::Picture(own) => context!(
                kind => "figure",
                name => own.name.clone(),
                title => own.title.clone(),
                caption => own.caption.clone(),
                width => if own.width < FULL_WIDTH / 2.0 { "half" } else if own.width < FULL_WIDTH { "most" } else { "full" },
                // plotters has escaped the text in it.
                svg => Value::from_safe_string(if embedded.contains(&own.name) { own.svg.clone() } else { String::new() }),
            ),
        }
    }
}
