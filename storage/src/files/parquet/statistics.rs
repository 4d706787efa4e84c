//! The least and the greatest value of a field in each row group, where the footer can be trusted for them.

use parquet::arrow::arrow_reader::statistics::StatisticsConverter;
use parquet::basic::Type as PhysicalType;
use quiver_model::{Column, Kind, Value};

use super::{ParquetFile, guarded};

impl ParquetFile {
    /// For the top-level field at `root`. A value is unknown where the footer has none.
    pub fn ranges(&self, root: usize) -> Option<Vec<(Value, Value)>> {
        let (field, schema) = (&self.fields[root], self.metadata.parquet_schema());
        let is_sound = |group| {
            self.chunks(group, &[root]).all(|chunk| {
                let is_ordered = chunk.column_type() != PhysicalType::INT96;
                is_ordered && chunk.statistics().is_none_or(|it| !it.is_min_max_deprecated())
            })
        };
        (!field.data_type().is_nested() && (0..self.row_groups()).all(is_sound)).then_some(())?;
        let read = || {
            let converter = StatisticsConverter::try_new(field.name(), self.metadata.schema(), schema);
            let (converter, groups) = (converter.map_err(super::damaged)?, self.metadata.metadata().row_groups());
            let (least, greatest) = (converter.row_group_mins(groups), converter.row_group_maxes(groups));
            let import = |ends: Result<_, _>| Column::import(field, &ends.map_err(super::damaged)?);
            Ok((import(least)?, import(greatest)?))
        };
        let (least, greatest) = guarded(read).ok()?;
        // Writers leave NaN out of the range of floats, and some have ordered decimals as text.
        let kind = least.kind();
        let is_exact =
            kind.is_integer() || matches!(kind, Kind::String | Kind::Date | Kind::DateTime | Kind::DateTimeNanos);
        is_exact.then(|| least.iter().zip(greatest.iter()).collect())
    }
}
