//! Cases laid out by name and variant.

use wakeline_core::results::Case;

pub struct Matrix<'a> {
    pub columns: Vec<&'a str>,
    /// Each with the worst of its cases in each column.
    pub rows: Vec<(&'a str, Vec<Option<&'a Case>>)>,
}

impl<'a> Matrix<'a> {
    /// `None` unless every case has a variant.
    pub fn of(cases: &[&'a Case]) -> Option<Self> {
        let mut matrix = Self { columns: Vec::new(), rows: Vec::new() };
        for case in cases {
            let variant = case.variant.as_deref()?;
            matrix.columns.extend((!matrix.columns.contains(&variant)).then_some(variant));
        }
        for case in cases {
            let column =
                matrix.columns.iter().position(|it| Some(*it) == case.variant.as_deref())?;
            let row = matrix.rows.iter().rposition(|(name, _)| *name == case.name);
            let row = row.unwrap_or_else(|| {
                matrix.rows.push((&case.name, vec![None; matrix.columns.len()]));
                matrix.rows.len() - 1
            });
            let cell = &mut matrix.rows[row].1[column];
            *cell = cell.filter(|known| known.verdict >= case.verdict).or(Some(case));
        }
        Some(matrix)
    }
}
