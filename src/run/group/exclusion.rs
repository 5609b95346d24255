//! The list of `--exclude`.

use std::path::Path;

use anyhow::{Result, ensure};
use restmap_io::bids::manifest::SUBJECT_COLUMNS;
use restmap_io::bids::name::{Entities, bare};
use restmap_io::table::{self, Table};
use restmap_io::{file_name, text};

/// The runs that have these entities are left out.
pub(super) struct Exclusion {
    pub(super) entities: Entities,
    pub(super) reason: String,
}

/// Reads lines such as `sub-03` or `sub-04_ses-2_run-1`, each perhaps followed by a reason, or a table with
/// `participant_id` and perhaps `session`, `task`, `run` and `reason`.
pub(super) fn read(path: &Path) -> Result<Vec<Exclusion>> {
    let entry = |name: &str, reason: &str| {
        let name =
            if name.to_lowercase().starts_with("sub-") { format!("sub-{}", &name[4..]) } else { format!("sub-{name}") };
        let separator = if reason.is_empty() { "" } else { ": " };
        let entities = Entities::from(name).without(&["desc"]);
        Exclusion { entities, reason: format!("listed in {}{separator}{reason}", file_name(path)) }
    };
    if let Ok(table) = Table::read(path)
        && let Some(subject) = table.find_any(&SUBJECT_COLUMNS)?
    {
        let reason = table.find("reason")?;
        let narrowing = [("ses", &["session", "session_id", "ses"][..]), ("task", &["task"]), ("run", &["run"])];
        let narrowing =
            narrowing.into_iter().map(|(key, names)| Ok((key, table.find_any(names)?))).collect::<Result<Vec<_>>>()?;
        let row = |row: usize| {
            let mut exclusion =
                entry(&table.rows[row].cells[subject], reason.and_then(|column| table.text(row, column)).unwrap_or(""));
            for (key, value) in narrowing.iter().filter_map(|&(key, column)| Some((key, table.text(row, column?)?))) {
                exclusion.entities = exclusion.entities.with(key, bare(key, value));
            }
            exclusion
        };
        return Ok((0..table.rows.len()).map(row).collect());
    }
    let mut exclusions = Vec::new();
    for row in table::split(&text::read(path)?.content, b'\t', usize::MAX)? {
        let line = row.cells.join(" ");
        let (name, reason) = line.trim().split_once([' ', ',', ';']).unwrap_or((line.trim(), ""));
        ensure!(
            !reason.trim_start().starts_with("sub-"),
            "{}, line {}: list one participant or run on each line",
            path.display(),
            row.line
        );
        exclusions.push(entry(name, reason.trim()));
    }
    Ok(exclusions)
}
