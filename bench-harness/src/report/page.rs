//! Holds a report's content as a list of blocks, and renders it as HTML. The styles and the plots
//! are inlined, so the file can be copied or sent by itself.

use std::fs;
use std::path::{Path, PathBuf};

use super::chart::Chart;
use super::draw;
use crate::failure::{Failure, Fallible};
use crate::files;
use crate::table::{Table, emulated_suffix};

/// Tables are cut to this many rows. A browser struggles with more, and the CSV files have them
/// all.
const MOST_ROWS: usize = 2000;

const STYLE: &str = "
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 1320px; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.6em; overflow-wrap: anywhere } h2 { font-size: 1.2em; margin-top: 1.8em }
p { max-width: 62em } .scroll { overflow-x: auto }
table { border-collapse: collapse; margin: 1em 0; font-variant-numeric: tabular-nums }
th, td { text-align: left; padding: .25em 1.2em .25em 0; border-bottom: 1px solid #ddd; vertical-align: top }
th { border-bottom: 2px solid #888 }
figure { display: inline-block; vertical-align: top; margin: .5em 1em .5em 0; max-width: 100% }
svg { max-width: 100%; height: auto }
";

enum Block {
    Heading(String),
    Text(String),
    Table(Table),
    Chart(Box<Chart>),
}

pub(crate) struct Page {
    title: String,
    /// While this is true, each chart that is added is marked as emulated in its title.
    pub is_emulated: bool,
    blocks: Vec<Block>,
}

impl Page {
    pub fn new(title: impl Into<String>) -> Self {
        Self { title: title.into(), is_emulated: false, blocks: Vec::new() }
    }

    pub fn heading(&mut self, text: impl Into<String>) {
        self.blocks.push(Block::Heading(text.into()));
    }

    pub fn text(&mut self, text: impl Into<String>) {
        self.blocks.push(Block::Text(text.into()));
    }

    /// Adds a table, unless it has no rows.
    pub fn table(&mut self, mut table: Table) {
        let left_out = table.rows.len().saturating_sub(MOST_ROWS);
        table.rows.truncate(MOST_ROWS);
        if !table.rows.is_empty() {
            self.blocks.push(Block::Table(table));
        }
        if left_out > 0 {
            self.text(format!("The CSV files have {left_out} more rows."));
        }
    }

    /// Adds a chart, unless it has nothing to draw.
    pub fn chart(&mut self, mut chart: Chart) {
        chart.title += emulated_suffix(self.is_emulated);
        self.blocks.extend(chart.drawable().map(Box::new).map(Block::Chart));
    }

    /// Writes the report and its plots into `folder`, and returns the report's path.
    pub fn save(&self, folder: &Path) -> Fallible<PathBuf> {
        crate::folder::remove_plots(folder)?;
        let title = escape(&self.title);
        let body =
            self.blocks.iter().map(|block| html(block, folder)).collect::<Fallible<String>>()?;
        let document = format!(
            "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <title>{title}</title>\n<style>{STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>\n{body}</body>\n</html>\n"
        );
        let path = folder.join(files::REPORT);
        files::write_atomically(&path, document).map(|()| path)
    }
}

/// Renders one block. A chart is also saved as an SVG file under `folder`.
fn html(block: &Block, folder: &Path) -> Fallible<String> {
    Ok(match block {
        Block::Heading(text) => format!("<h2>{}</h2>\n", escape(text)),
        Block::Text(text) => format!("<p>{}</p>\n", escape(text)),
        Block::Table(table) => {
            let row = |tag: &str, cells: &[String]| {
                let cells: String =
                    cells.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell))).collect();
                if cells.is_empty() { cells } else { format!("<tr>{cells}</tr>\n") }
            };
            let rows: String = table.rows.iter().map(|cells| row("td", cells)).collect();
            format!(
                "<div class=\"scroll\"><table>\n{}{rows}</table></div>\n",
                row("th", &table.header)
            )
        }
        Block::Chart(chart) => {
            debug_assert!(
                crate::folder::is_plot_name(&chart.id),
                "--force would leave {}",
                chart.id
            );
            let plots = folder.join(files::PLOTS);
            let path = plots.join(format!("{}.svg", chart.id));
            let svg = draw::svg(chart).map_err(|error| Failure::cannot_write(&path, error))?;
            fs::create_dir_all(&plots).map_err(|error| Failure::cannot_write(&plots, error))?;
            files::write_atomically(&path, &svg)?;
            format!(
                "<figure role=\"img\" aria-label=\"{}\">{svg}</figure>\n",
                escape(format!("{} {}", chart.title, chart.subtitle).trim_end())
            )
        }
    })
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}
