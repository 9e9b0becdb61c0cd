//! Passes over the rows of all of a table's files.

use caprail_model::{Error, Result};
use caprail_sources::FileOptions;

use super::cell::{self, ColumnParser, Notation};
use super::compression::{self, Allowance};
use super::infer::TypeInference;
use super::lines::Lines;
use super::refusal::{Refusal, Remedy};
use super::{ColumnNames, RowVisitor, Warnings, csv, json, partition_cells, workbook};
use crate::files::format::{FileName, Format};
use crate::files::listing::Listing;

#[derive(Clone)]
pub(super) struct Reader<'a> {
    listing: &'a Listing,
    format: Format,
    pub options: FileOptions,
    /// Nobody has declared how cells are quoted, so the file must bear out what is assumed.
    pub assumes_quoting: bool,
}

/// What one pass finds.
#[derive(Default)]
pub(super) struct Pass {
    pub names: ColumnNames,
    pub warnings: Warnings,
    /// The columns that the header of each file names.
    pub headers: Vec<Vec<usize>>,
    /// An earlier pass has checked the rows.
    pub is_repeat: bool,
}

impl Pass {
    pub fn after(names: ColumnNames) -> Self {
        Self {
            names,
            is_repeat: true,
            ..Self::default()
        }
    }
}

impl<'a> Reader<'a> {
    /// Like its other methods, this blocks the thread.
    pub fn new(listing: &'a Listing, format: Format, options: FileOptions) -> Result<Self> {
        let mut allowance = Allowance::of(&listing.files);
        for file in &listing.files {
            match format {
                Format::Workbook => workbook::check_size(file, &mut allowance)?,
                _ => allowance.check_text(file)?,
            }
        }
        Ok(Self {
            listing,
            format,
            assumes_quoting: options.quote.is_none(),
            options,
        })
    }

    /// The first pass: the reader for the second, what was found, and how each column is parsed.
    pub fn survey(&self) -> Result<(Self, Pass, Vec<ColumnParser>), Refusal> {
        let (mut pass, mut inference) = (Pass::default(), TypeInference::new(&self.options)?);
        let scanned = self.each_row(&mut pass, &mut |_, position, notation, cells| {
            inference.add(position, notation, &cells);
            Ok(())
        });
        if let Err(refusal) = scanned {
            let Some(remedy @ Remedy::QuotesAsText { automatic: true }) = refusal.remedy.as_deref()
            else {
                return Err(refusal);
            };
            return self.with(remedy)[0].survey();
        }
        self.check_columns(&pass)?;
        let parsers = inference.finish(&pass.names.all)?;
        Ok((self.clone(), pass, parsers))
    }

    /// The options after every remedy. Where those do not suffice, none but the sheet.
    pub fn settings(self) -> Vec<FileOptions> {
        let Err(refusal) = self.survey() else {
            return vec![self.options];
        };
        // What one file shows of its header or its last row may be false of the next.
        let is_general =
            |remedy: &Remedy| !matches!(remedy, Remedy::Columns(..) | Remedy::SkipLastRow);
        let remedy = (refusal.remedy).filter(|it| self.listing.files.len() == 1 || is_general(it));
        let mut remedied = remedy.map_or(Vec::new(), |remedy| self.with(&remedy));
        remedied.retain(|reader| reader.options != self.options);
        if remedied.is_empty() {
            return vec![FileOptions {
                sheet: self.options.sheet,
                ..FileOptions::default()
            }];
        }
        remedied.into_iter().flat_map(Self::settings).collect()
    }

    pub fn each_row(&self, pass: &mut Pass, visit: RowVisitor) -> Result<(), Refusal> {
        let mut allowance = Allowance::of(&self.listing.files);
        for file in &self.listing.files {
            let partitions = self.listing.partitions(file);
            let visit: RowVisitor = &mut |names, position, notation, own| {
                let mut cells = partition_cells(partitions.iter().cloned(), names, position)?;
                if notation == Notation::Typed {
                    cells
                        .iter_mut()
                        .for_each(|(_, value)| *value = cell::as_json(value));
                }
                cells.extend(own);
                visit(names, position, notation, cells)
            };
            let encoding = self.options.encoding.as_deref();
            let lines = || Lines::new(&file.name, compression::open(file)?, encoding);
            pass.headers.push(Vec::new());
            match self.format {
                Format::Workbook => {
                    workbook::read(file, &self.options, &mut allowance, pass, visit)?
                }
                Format::Json => json::read(lines()?, &mut pass.names, visit)?,
                _ => csv::read(lines()?, self, pass, visit)?,
            }
        }
        Ok(())
    }

    fn with(&self, remedy: &Remedy) -> Vec<Self> {
        let reader = |options| Self { options, ..*self };
        Vec::from_iter(remedy.apply(&self.options).into_iter().map(reader))
    }

    /// Any text can be read as CSV. Without an extension to vouch for it, a file must have a column of the others.
    fn check_columns(&self, pass: &Pass) -> Result<()> {
        let files = &self.listing.files;
        if pass.names.all.is_empty() {
            return Err(Error::bad_request(format!(
                "'{}' is empty, so its columns are unknown; export it again",
                files[0].name
            )));
        }
        let mut uses = vec![0; pass.names.all.len()];
        pass.headers.iter().flatten().for_each(|at| uses[*at] += 1);
        let stray = files.iter().zip(&pass.headers).find(|(file, header)| {
            FileName::of(&file.name) == FileName::Bare
                && header.iter().map(|at| uses[*at]).max() == Some(1)
                && header.len() < uses.iter().sum()
        });
        stray.map_or(Ok(()), |(file, _)| {
            Err(Error::bad_request(format!(
                "'{}' has no column of the folder's other files; set csv.columns if they have no header, \
                 or start its name with _ to leave it out",
                file.name
            )))
        })
    }
}
