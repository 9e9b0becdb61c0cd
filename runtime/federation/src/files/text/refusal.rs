//! Why a file is not read, and the setting that would read it, where the file leaves no choice.

use caprail_model::Error;
use caprail_sources::FileOptions;

#[derive(Debug)]
pub(super) struct Refusal {
    pub error: Error,
    pub remedy: Option<Box<Remedy>>,
}

#[derive(Debug)]
pub(super) enum Remedy {
    /// Each of these is a table.
    Sheets(Vec<String>),
    BackslashEscapes,
    QuotesAsText {
        /// Many programs never quote between tabs, so there it needs no setting.
        automatic: bool,
    },
    /// Distinct names, in place of the header on that line.
    Columns(usize, Vec<String>),
    SkipLastRow,
    DateFormat(&'static str),
}

impl Refusal {
    pub fn new(error: Error, remedy: Option<Remedy>) -> Self {
        let remedy = remedy.map(Box::new);
        Self { error, remedy }
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::new(error, None)
    }
}

impl Remedy {
    /// `options` with the remedy, once for each table.
    pub fn apply(&self, options: &FileOptions) -> Vec<FileOptions> {
        let mut options = options.clone();
        match self {
            Self::Sheets(sheets) => {
                let with_sheet = |sheet: &String| FileOptions {
                    sheet: Some(sheet.clone()),
                    ..options.clone()
                };
                return sheets.iter().map(with_sheet).collect();
            }
            Self::BackslashEscapes => options.escape = Some("\\".into()),
            Self::QuotesAsText { .. } => options.quote = Some(String::new()),
            Self::Columns(line, names) => {
                (options.header_row, options.columns) = (Some(*line), names.clone())
            }
            Self::SkipLastRow => options.footer_rows = Some(1),
            Self::DateFormat(format) => options.date_format = Some((*format).into()),
        }
        vec![options]
    }
}
