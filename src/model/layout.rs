//! The axes of a flat list of results.

use std::fmt;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, PartialOrd, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Coordinate {
    Number(f64),
    Label(String),
}

impl fmt::Display for Coordinate {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Coordinate::Number(number) => write!(f, "{number}"),
            Coordinate::Label(label) => f.write_str(label),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LayoutAxis {
    pub name: String,
    pub values: Vec<Coordinate>,
}

/// Cells run with the last axis fastest. With no axes there is one cell.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Layout {
    pub axes: Vec<LayoutAxis>,
    /// The cells of the full grid that are present, in order, if not all are.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cells: Option<Vec<usize>>,
}

impl Layout {
    pub fn len(&self) -> usize {
        self.cells.as_ref().map_or_else(|| self.axes.iter().map(|axis| axis.values.len()).product(), Vec::len)
    }

    /// The coordinates of element `i` of the list, one for each axis.
    pub fn coordinates(&self, i: usize) -> Vec<&Coordinate> {
        let mut cell = self.cells.as_ref().map_or(i, |cells| cells[i]);
        let mut found = Vec::new();
        for axis in self.axes.iter().rev() {
            found.insert(0, &axis.values[cell % axis.values.len()]);
            cell /= axis.values.len();
        }
        found
    }

    /// `name[1987,3]`, or the bare name if there are no axes.
    pub fn element_name(&self, name: &str, i: usize) -> String {
        let coordinates: Vec<String> = self.coordinates(i).iter().map(ToString::to_string).collect();
        if coordinates.is_empty() { name.to_owned() } else { format!("{name}[{}]", coordinates.join(",")) }
    }
}
