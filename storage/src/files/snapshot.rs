//! A set of files, as they were listed, as a table of one segment.
//!
//! Parquet gives its types in its footer, and is read a field at a time. Text must be parsed whole to learn its types,
//! so the outcome is cached for each file, and fields are taken from there.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::sync::Arc;

use futures::future::BoxFuture;
use futures::{FutureExt, StreamExt, TryStreamExt, stream};
use quiver_model::{Column, Error, Field, Kind, Result, Type, Value};

use super::parquet::ParquetFile;
use super::{Bound, File, Format, Reading, Stores, read_rows};
use crate::memory::{Cache, Cached, Footprint, Scope};
use crate::shared::{ListedFile, RecipeKind};
use crate::table::{Part, Pieces, RowSource, Segment, Subset, row_count, separate_fields};
use crate::work::on_rows;
use crate::{Fingerprint, Path, Table};

const CONSTANT_ROWS: usize = 64 << 10;

pub(super) async fn open(
    cache: &Arc<Cache>,
    id: Fingerprint,
    files: Vec<File>,
    reading: &Arc<Reading>,
    key: &[Path],
) -> Result<Table> {
    let concurrency = files.first().map_or(1, ParquetFile::concurrency);
    let opening: Vec<_> =
        files.into_iter().map(|file| FileRows::open(Arc::clone(cache), file, Arc::clone(reading))).collect();
    let mut files: Vec<FileRows> = stream::iter(opening).buffered(concurrency).try_collect().await?;
    agree_on_text(cache, &mut files).await?;
    // An empty file says nothing about the rows of the others.
    let when_empty = match &reading.declared {
        Some(declared) => Type::known(declared.kind()),
        None => files.iter().fold(Type::EMPTY, |ty, file| ty.union(&file.row_type)),
    };
    files.retain(|file| file.rows > 0);
    let row_type =
        files.iter().map(|file| file.row_type.clone()).reduce(|all, own| all.union(&own)).unwrap_or(when_empty);
    let rows = row_count(files.iter().map(|file| file.rows).fold(0, usize::saturating_add))?;
    let source = Files { files: files.into_iter().map(Arc::new).collect(), reading: Arc::clone(reading), concurrency };
    let segment = Segment::new(Scope::new(cache, id), row_type.clone(), rows, source, key);
    Table::new(cache, Fingerprint::of(&("table", id)), row_type, vec![Part::whole(segment)], key.to_vec())
}

/// The table that a server has described. It parses no text until its rows are read.
pub(crate) async fn open_listed(
    cache: &Arc<Cache>,
    stores: &Stores,
    id: Fingerprint,
    recipe: &RecipeKind,
) -> Result<Table> {
    let RecipeKind::Files { reading, files: listed, row_type, key, is_ordered_by_key } = recipe else {
        return Err(Error::internal("a recipe is not of files"));
    };
    let files = listed.iter().map(|it| File::as_listed(it, stores, &reading.files.options));
    let files = files.collect::<Result<Vec<_>>>()?;
    let concurrency = files.first().map_or(1, ParquetFile::concurrency);
    let opening: Vec<_> =
        files.into_iter().zip(listed).map(|(file, it)| FileRows::as_listed(cache, file, reading, it).boxed()).collect();
    let files: Vec<_> = stream::iter(opening).buffered(concurrency).try_collect().await?;
    let rows = row_count(listed.iter().map(|file| file.rows).sum())?;
    let (source, order) =
        (Files { files, reading: Arc::clone(reading), concurrency }, if *is_ordered_by_key { &key[..] } else { &[] });
    let segment =
        Segment::new(Scope::new(cache, Fingerprint::of(&("listed", id))), row_type.clone(), rows, source, order);
    Table::new(cache, id, row_type.clone(), vec![Part::whole(segment)], key.clone())
}

/// Reads again the delimited files that took a column for numbers, say, where another shows that it is text.
async fn agree_on_text(cache: &Arc<Cache>, files: &mut [FileRows]) -> Result<()> {
    let mut kinds = BTreeMap::<String, Kind>::new();
    let mut text = BTreeSet::new();
    for Field { name, ty } in files.iter().flat_map(FileRows::guessed_fields) {
        let first = kinds.entry(name.clone()).or_insert_with(|| ty.kind.clone());
        let is_number = |kind: &Kind| kind.is_number() || *kind == Kind::Any;
        let is_datetime = |kind: &Kind| matches!(kind, Kind::DateTime | Kind::DateTimeNanos);
        let both = [&*first, &ty.kind];
        if *first != ty.kind && !both.into_iter().all(is_number) && !both.into_iter().all(is_datetime) {
            text.insert(name.clone());
        }
    }
    for rows in files {
        let misread = rows.guessed_fields().filter(|field| field.ty.kind != Kind::String && text.contains(&field.name));
        let text_columns: Vec<_> = misread.map(|field| field.name.clone()).collect();
        if !text_columns.is_empty() {
            let reading = Arc::new(Reading { text_columns, ..Reading::clone(&rows.reading) });
            *rows = FileRows::open(Arc::clone(cache), rows.file.clone(), reading).await?;
        }
    }
    Ok(())
}

#[derive(Debug)]
struct Files {
    files: Vec<Arc<FileRows>>,
    reading: Arc<Reading>,
    concurrency: usize,
}

impl RowSource for Files {
    fn read<'a>(&'a self, cache: &'a Arc<Cache>, field: Option<&'a str>) -> BoxFuture<'a, Result<Pieces>> {
        let reads: Vec<_> = self.files.iter().map(|file| file.read(cache, field).boxed()).collect();
        let append = |mut all: Pieces, pieces| {
            all.append(pieces);
            std::future::ready(Ok(all))
        };
        stream::iter(reads).buffered(self.concurrency).try_fold(Pieces::new(cache), append).boxed()
    }

    fn within(&self, bounds: &[Bound]) -> Option<Subset> {
        let files: Vec<_> = self.files.iter().map(|file| file.within(bounds)).filter(|file| file.rows > 0).collect();
        let id = Fingerprint::of(&files.iter().map(|file| (&file.file, &file.groups)).collect::<Vec<_>>());
        let rows = files.iter().map(|file| file.rows).sum();
        Some(Subset { id, rows, source: self.only(files) })
    }

    fn around(&self, rows: Range<usize>) -> Option<(usize, Arc<dyn RowSource>)> {
        let (mut end, mut skipped) = (0, 0);
        let mut is_needed = |count: usize| {
            let start = end;
            end += count;
            skipped += if end <= rows.start { count } else { 0 };
            rows.start < end && start < rows.end
        };
        let mut narrow = |file: &Arc<FileRows>| match &file.parquet {
            Some((parquet, _)) => {
                let groups = file.groups.iter().copied().filter(|group| is_needed(parquet.rows_in(*group)));
                Some(file.with_groups(parquet, groups.collect())).filter(|file| file.rows > 0)
            }
            None => is_needed(file.rows).then(|| Arc::clone(file)),
        };
        let files = self.files.iter().filter_map(&mut narrow).collect();
        Some((skipped, self.only(files)))
    }

    fn parsed_files(&self) -> Vec<Fingerprint> {
        // The whole rows of a Parquet file are those of all its row groups.
        let is_all_text = self.files.iter().all(|file| file.parquet.is_none());
        self.files.iter().filter(|_| is_all_text).map(|rows| Parsed::key(&rows.file, &rows.reading)).collect()
    }

    fn listed(&self) -> Option<(Arc<Reading>, Vec<ListedFile>)> {
        Some((Arc::clone(&self.reading), self.files.iter().map(|file| file.listed()).collect()))
    }
}

impl Files {
    fn only(&self, files: Vec<Arc<FileRows>>) -> Arc<dyn RowSource> {
        Arc::new(Self { files, reading: Arc::clone(&self.reading), concurrency: self.concurrency })
    }
}

#[derive(Debug, Clone)]
struct FileRows {
    file: File,
    reading: Arc<Reading>,
    row_type: Type,
    rows: usize,
    /// The file and its own fields, if they can be read one at a time.
    parquet: Option<(Arc<ParquetFile>, Vec<Field>)>,
    /// The row groups to read, if it has any.
    groups: Vec<usize>,
}

/// All the rows of one file.
struct Parsed {
    row_type: Type,
    pieces: Pieces,
}

impl Cached for Parsed {
    fn footprint(&self) -> Footprint {
        self.pieces.charge.footprint()
    }
}

impl Parsed {
    fn key(file: &File, reading: &Reading) -> Fingerprint {
        Fingerprint::of(&("parsed", file, &reading.files.options, &reading.declared, &reading.text_columns))
    }

    async fn of(cache: &Arc<Cache>, file: &File, reading: &Arc<Reading>) -> Result<Arc<Self>> {
        let key = Self::key(file, reading);
        let mut parsed = Self { row_type: Type::EMPTY, pieces: Pieces::new(cache) };
        let own_cache = Arc::clone(cache);
        let mut batches = read_rows(file.clone(), Arc::clone(reading), move |rows| {
            let mut piece = Pieces::new(&own_cache);
            piece.push(&own_cache, &rows).map(|()| piece)
        });
        let parse = async move {
            while let Some(piece) = batches.try_next().await? {
                if piece.rows() > 0 {
                    parsed.row_type =
                        piece.columns.iter().fold(parsed.row_type, |ty, rows| ty.union(&rows.observed_type()));
                    parsed.pieces.append(piece);
                }
            }
            Ok(parsed)
        };
        cache.load(key, parse).await
    }
}

impl FileRows {
    async fn open(cache: Arc<Cache>, file: File, reading: Arc<Reading>) -> Result<Self> {
        if reading.files.options.format_of(&file.name)? != Format::Parquet || reading.declared.is_some() {
            let parsed = Parsed::of(&cache, &file, &reading).await?;
            let (row_type, rows) = (parsed.row_type.clone(), parsed.pieces.rows());
            return Ok(Self { file, reading, row_type, rows, parquet: None, groups: Vec::new() });
        }
        let parquet = Arc::new(ParquetFile::open(file.clone()).await?);
        let fields = parquet.imported_fields()?;
        let from_folders = file.folder_fields.iter().filter(|(name, _)| fields.iter().all(|own| own.name != *name));
        let from_folders = from_folders.map(|(name, value)| Field { name: name.clone(), ty: Type::of(value) });
        let row_type = Type::known(Kind::Object(fields.iter().cloned().chain(from_folders).collect()));
        let groups = (0..parquet.row_groups()).collect();
        Ok(Self { file, reading, row_type, rows: parquet.rows, parquet: Some((parquet, fields)), groups })
    }

    /// Text has been read whole already, to learn its types.
    fn within(self: &Arc<Self>, bounds: &[Bound]) -> Arc<Self> {
        let Some((parquet, fields)) = &self.parquet else { return Arc::clone(self) };
        let mut groups = self.groups.clone();
        for bound in bounds {
            if let Some(root) = fields.iter().position(|field| field.name == bound.field) {
                let Some(ranges) = parquet.ranges(root) else { continue };
                groups.retain(|group| bound.may_be_met(&ranges[*group].0, &ranges[*group].1));
            } else if let Some((_, value)) = self.file.folder_fields.iter().find(|(name, _)| *name == bound.field) {
                groups.retain(|_| bound.may_be_met(value, value));
            }
        }
        self.with_groups(parquet, groups)
    }

    fn with_groups(&self, parquet: &ParquetFile, groups: Vec<usize>) -> Arc<Self> {
        Arc::new(Self { rows: groups.iter().map(|group| parquet.rows_in(*group)).sum(), groups, ..self.clone() })
    }

    fn listed(&self) -> ListedFile {
        let File { meta, name, folder_fields, .. } = self.file.clone();
        ListedFile {
            name,
            size: meta.size,
            e_tag: meta.e_tag,
            modified: meta.last_modified.into(),
            folder_fields,
            text_columns: self.reading.text_columns.clone(),
            rows: self.rows,
            row_type: self.parquet.is_none().then(|| self.row_type.clone()),
            groups: self.groups.clone(),
        }
    }

    async fn as_listed(cache: &Arc<Cache>, file: File, reading: &Reading, listed: &ListedFile) -> Result<Arc<Self>> {
        let reading = Arc::new(Reading { text_columns: listed.text_columns.clone(), ..reading.clone() });
        let (rows, groups) = (listed.rows, listed.groups.clone());
        Ok(Arc::new(match listed.row_type.clone() {
            Some(row_type) => Self { file, reading, row_type, rows, parquet: None, groups },
            None => Self { rows, groups, ..Self::open(Arc::clone(cache), file, reading).await? },
        }))
    }

    /// The fields whose types were guessed from delimited text.
    fn guessed_fields(&self) -> impl Iterator<Item = &Field> {
        let format = self.reading.files.options.format_of(&self.file.name);
        let is_guessed = matches!(format, Ok(Format::Csv | Format::Tsv)) && self.reading.declared.is_none();
        let fields = separate_fields(&self.row_type).filter(|_| is_guessed).map_or(&[][..], |fields| fields);
        fields.iter().filter(|field| field.ty.kind != Kind::Nothing)
    }

    async fn read(&self, cache: &Arc<Cache>, field: Option<&str>) -> Result<Pieces> {
        let (Some((parquet, fields)), Some(name)) = (&self.parquet, field) else {
            let parsed = Parsed::of(cache, &self.file, &self.reading).await?;
            let (path, charge) = (Vec::from_iter(field.map(str::to_owned)), cache.charge());
            let take_field = move || {
                let columns = parsed.pieces.columns.iter().map(|rows| rows.path(&path));
                Ok(Pieces { columns: columns.collect::<Result<_>>()?, charge })
            };
            return on_rows(self.rows, take_field).await;
        };
        let Some(root) = fields.iter().position(|field| field.name == name) else {
            let from_folder = self.file.folder_fields.iter().find(|(key, _)| key == name);
            return self.constant(cache, &Column::constant(from_folder.map_or(&Value::Missing, |(_, value)| value))?);
        };
        let field = fields[root].clone();
        parquet
            .read_field(cache, root, self.groups.clone(), move |parquet, batch| {
                Ok(checked(parquet.import(batch, 0, root)?, &field)?)
            })
            .await
    }

    /// The one row of `value` for each row of the file. The pieces share one array.
    fn constant(&self, cache: &Cache, value: &Column) -> Result<Pieces> {
        let full = value.clone().broadcast(self.rows.min(CONSTANT_ROWS))?;
        let columns =
            (0..self.rows).step_by(CONSTANT_ROWS).map(|start| full.slice(0, full.len().min(self.rows - start)));
        Ok(Pieces { columns: columns.collect(), charge: cache.charge() })
    }
}

/// A plan relies on a field's type, which came from the footer's statistics.
fn checked(column: Column, field: &Field) -> Result<Column> {
    if !field.ty.nullable && column.values().null_count() > 0 {
        return Err(Error::invalid(format!(
            "field `{}` has nulls, though the footer says that it has none",
            field.name
        )));
    }
    Ok(column)
}
