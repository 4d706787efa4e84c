//! A worker's own rows of one segment, as a segment of their own that reads them from the store.

use std::ops::Range;
use std::sync::Arc;

use arrow::array::UInt32Array;
use arrow::buffer::{BooleanBuffer, ScalarBuffer};
use arrow::datatypes::{UInt8Type, UInt32Type};
use futures::FutureExt;
use futures::future::{BoxFuture, try_join_all};
use quiver_model::{Result, Type};

use super::{Ownership, Team, owners_of};
use crate::memory::{Cache, Cached, Charge, Footprint, Scope};
use crate::table::{Part, Pieces, RowSource, Segment, batch_ranges, separate_fields};
use crate::work::on_rows;
use crate::{Fingerprint, Path, TableColumn};

pub(super) struct Share {
    pub ownership: Arc<Ownership>,
    own: Arc<Segment>,
}

impl Cached for Share {
    fn footprint(&self) -> Footprint {
        Footprint::default()
    }
}

impl Share {
    pub async fn of(segment: &Arc<Segment>, owned_by: &[Path], team: &Team) -> Result<Arc<Self>> {
        let id = segment.scope.key(&("share", owned_by, team.size(), team.me));
        segment.scope.load(id, Self::build(id, Arc::clone(segment), owned_by.to_vec(), team.clone())).await
    }

    async fn build(id: Fingerprint, segment: Arc<Segment>, owned_by: Vec<Path>, team: Team) -> Result<Self> {
        let cache = Arc::clone(&segment.scope.cache);
        let (ownership, source, picks) = if owned_by.is_empty() {
            let start = |member| (u64::from(segment.rows) * member as u64 / team.size() as u64) as u32;
            let (starts, run) = ((0..=team.size()).map(start).collect(), start(team.me)..start(team.me + 1));
            let source = segment.source()?;
            let around =
                separate_fields(&segment.row_type).and_then(|_| source.around(run.start as usize..run.end as usize));
            let (skipped, source) = around.unwrap_or((0, source));
            let run = run.start - skipped as u32..run.end - skipped as u32;
            (Ownership::Runs { starts, me: team.me }, source, Picks::Run(run))
        } else {
            let order = segment.order().await?;
            let keys = try_join_all(owned_by.iter().map(|path| segment.column_for_once(path))).await?;
            segment.forget_order();
            let (cache, rows) = (Arc::clone(&cache), segment.rows);
            let hash = move || hashed(&cache, &keys, rows, order.as_ref().map(|order| &order.rows[..]), &team);
            let (ownership, picks) = on_rows(rows as usize, hash).await?;
            (ownership, segment.source()?, picks)
        };
        let (rows, row_type) = (picks.len(), segment.row_type.clone());
        let parsed = Scope::new(&cache, Fingerprint::of(&(id, "parsed")));
        let source = Picked(Arc::new(Picking { source, row_type: row_type.clone(), picks, parsed }));
        Ok(Self {
            ownership: Arc::new(ownership),
            own: Segment::new(Scope::new(&cache, id), row_type, rows, source, &[]),
        })
    }

    /// This worker's rows of `part`.
    pub fn of_part(&self, part: &Part) -> Part {
        let is_live = |place: usize| part.is_live(self.ownership.row_at(place as u32));
        let live = part.live.as_ref().map(|_| BooleanBuffer::collect_bool(self.own.rows as usize, is_live));
        let live_rows = live.as_ref().map_or(self.own.rows, |live| live.count_set_bits() as u32);
        Part { segment: Arc::clone(&self.own), live, live_rows }
    }
}

/// `order` has the place in the source of each row.
fn hashed(
    cache: &Cache,
    keys: &[Arc<TableColumn>],
    rows: u32,
    order: Option<&[u32]>,
    team: &Team,
) -> Result<(Ownership, Picks)> {
    let mut owners = Vec::with_capacity(rows as usize);
    for range in batch_ranges(rows) {
        let keys = keys.iter().map(|key| key.slice(range.clone())).collect::<Result<Vec<_>>>()?;
        owners.extend(owners_of(&keys, team.size())?);
    }
    let own: Vec<u32> = (0..rows).filter(|row| usize::from(owners[*row as usize]) == team.me).collect();
    let (mut charge, mut picks_charge) = (cache.charge(), cache.charge());
    let own = cache.keep_numbers::<UInt32Type>(own, &mut charge)?;
    let in_source = |order: &[u32]| own.iter().map(|row| order[*row as usize]).collect();
    let picks = match order {
        Some(order) => cache.keep_numbers::<UInt32Type>(in_source(order), &mut picks_charge)?,
        None => own.clone(),
    };
    let owners = cache.keep_numbers::<UInt8Type>(owners, &mut charge)?;
    Ok((Ownership::Hashed { owners, own, _charge: charge }, Picks::Each { rows: picks, _charge: picks_charge }))
}

#[derive(Debug)]
enum Picks {
    Run(Range<u32>),
    Each { rows: ScalarBuffer<u32>, _charge: Charge },
}

impl Picks {
    fn len(&self) -> u32 {
        match self {
            Self::Run(rows) => rows.len() as u32,
            Self::Each { rows, .. } => rows.len() as u32,
        }
    }

    fn at(&self, places: Range<u32>) -> UInt32Array {
        match self {
            Self::Run(rows) => UInt32Array::from_iter_values(rows.start + places.start..rows.start + places.end),
            Self::Each { rows, .. } => UInt32Array::new(rows.slice(places.start as usize, places.len()), None),
        }
    }
}

#[derive(Debug)]
struct Picked(Arc<Picking>);

#[derive(Debug)]
struct Picking {
    source: Arc<dyn RowSource>,
    row_type: Type,
    picks: Picks,
    parsed: Scope,
}

/// The picked rows, whole.
struct Parsed(Pieces);

impl Cached for Parsed {
    fn footprint(&self) -> Footprint {
        self.0.charge.footprint()
    }
}

impl Picking {
    async fn pick(self: Arc<Self>, cache: Arc<Cache>, path: Path) -> Result<Pieces> {
        let Pieces { columns, charge } = self.source.read(&cache, path.first().map(String::as_str)).await?;
        on_rows(self.picks.len() as usize, move || {
            let all = TableColumn::of_pieces(self.row_type.path(&path).kind, columns);
            let picked = batch_ranges(self.picks.len()).map(|places| all.gather(&self.picks.at(places)));
            Pieces::of(&cache, picked).inspect(|_| drop(charge))
        })
        .await
    }
}

impl RowSource for Picked {
    fn read<'a>(&'a self, cache: &'a Arc<Cache>, field: Option<&'a str>) -> BoxFuture<'a, Result<Pieces>> {
        async move {
            let (picking, path) = (Arc::clone(&self.0), Vec::from_iter(field.map(str::to_owned)));
            let parsed_files = picking.source.parsed_files();
            if parsed_files.is_empty() {
                return picking.pick(Arc::clone(cache), path).await;
            }
            // Text gives all its fields at once. Those of the own rows are kept, and the files are let go.
            let whole = picking.pick(Arc::clone(cache), Vec::new()).map(|rows| rows.map(Parsed));
            let parsed = self.0.parsed.load(self.0.parsed.id, whole).await?;
            parsed_files.into_iter().for_each(|key| cache.remove(key));
            let columns = parsed.0.columns.iter().map(|rows| rows.path(&path)).collect::<Result<_>>()?;
            Ok(Pieces { columns, charge: cache.charge() })
        }
        .boxed()
    }
}
