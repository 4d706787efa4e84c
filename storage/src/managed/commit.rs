//! The second half of a write: applies a change to a dataset's newest segments, again if another server was quicker.

use quiver_model::{Error, Result, Status};

use super::draft::Draft;
use super::writer::{NewSegment, Provisional};
use super::{Rules, WriteMode, keys};
use crate::catalog::{Catalog, EntryId, GRACE, Moment, back_off, lost_race};
use crate::table::row_count;
use crate::{Storage, Table};

const MOST_ATTEMPTS: u32 = 50;

pub(super) enum Change<'a> {
    Add { segments: &'a [NewSegment], mode: WriteMode },
    Delete { snapshot: &'a Table, rows: &'a [u32] },
}

pub(crate) async fn delete(storage: &Storage, id: &EntryId, snapshot: &Table, rows: &[u32]) -> Result<u64> {
    let rules = Rules::of(&*storage.catalog().await?, id)?;
    commit(storage, id, &rules, &Change::Delete { snapshot, rows }, Moment::now()).await
}

/// Returns how many rows were added or deleted. No file of the change is older than `started`.
pub(super) async fn commit(
    storage: &Storage,
    id: &EntryId,
    rules: &Rules,
    change: &Change<'_>,
    started: Moment,
) -> Result<u64> {
    let _turn = storage.turn_to_write(id).await;
    let check_rules = |catalog: &Catalog| {
        if Rules::of(catalog, id)? != *rules {
            return Err(Error::new(Status::Aborted, format!("`{id}` was redefined while it was being written")));
        }
        Ok(())
    };
    for attempt in 0..MOST_ATTEMPTS {
        let base = storage.log.newest().await?;
        check_rules(&base)?;
        let table = storage.dataset(&base, id).await?;
        let mut draft = Draft::new(&storage.data, rules, base.contents(id).map_or(&[], |contents| contents), &table);
        let count = match change {
            Change::Add { segments, mode } => add(&mut draft, id, segments, *mode).await?,
            Change::Delete { snapshot, rows } => {
                let rows = renumber(&draft, id, snapshot, rows)?;
                draft.delete(rows)
            }
        };
        if count == 0 {
            return Ok(0);
        }
        let contents = draft.finish().await?;
        let set_contents = |catalog: &mut Catalog| {
            check_rules(catalog)?;
            if storage.data.store.is_some() && started.age() > GRACE {
                let minutes = GRACE.as_secs() / 60;
                return Err(Error::exhausted(format!("a write must end within {minutes} minutes; split it up")));
            }
            let is_current = catalog.contents(id) == base.contents(id);
            if is_current {
                let added = if let Change::Add { segments, .. } = change { *segments } else { &[] };
                added.iter().map(|new| &new.provisional).chain(&draft.rewritten).for_each(Provisional::keep);
                catalog.set_contents(id, contents.clone());
            }
            Ok(is_current)
        };
        if storage.log.change(set_contents).await? {
            // Only to save work: taken while the draft lives, the next snapshot shares its open segments.
            let _ = storage.dataset(&storage.log.known(), id).await;
            return Ok(count);
        }
        back_off(attempt).await;
    }
    Err(lost_race())
}

async fn add(draft: &mut Draft<'_>, id: &EntryId, segments: &[NewSegment], mode: WriteMode) -> Result<u64> {
    for segment in segments {
        let (existing, new) = (draft.table()?, draft.table_of(vec![segment.part.clone()])?);
        draft.segments.push((segment.entry.clone(), segment.part.clone()));
        row_count(existing.len() as usize + new.len() as usize)?;
        if new.key().is_empty() {
            continue;
        }
        let collisions = keys::collisions(&existing, &new).await?;
        if mode == WriteMode::Insert
            && let Some(row) = collisions.repeating.into_iter().min_by_key(|row| segment.place_of(*row))
        {
            let (place, key) = (segment.place_of(row) + 1, keys::describe(&new, row).await?);
            return Err(Error::already_exists(format!("cannot write to `{id}`: row {place}: duplicate key {key}")));
        }
        draft.delete(collisions.replaced);
    }
    Ok(segments.iter().map(|segment| u64::from(segment.entry.live)).sum())
}

/// From row numbers of `snapshot` to those of `draft`.
fn renumber(draft: &Draft<'_>, id: &EntryId, snapshot: &Table, rows: &[u32]) -> Result<Vec<u32>> {
    let (mut starts, mut first_row) = (Vec::new(), 0);
    for old in &snapshot.parts {
        let parts = || draft.segments.iter().map(|(_, part)| &part.segment);
        let place = parts().position(|segment| segment.scope.id == old.segment.scope.id);
        starts.push((first_row, place.map(|place| parts().take(place).map(|segment| segment.rows).sum::<u32>())));
        first_row += old.segment.rows;
    }
    let moved = |row: &u32| {
        if *row >= snapshot.len() {
            return Err(Error::internal("a row to delete is not in its snapshot"));
        }
        let (old, new) = starts[starts.partition_point(|(old, _)| old <= row) - 1];
        let gone =
            || Error::new(Status::Aborted, format!("another write moved rows of `{id}`; run the statement again"));
        Ok(new.ok_or_else(gone)? + (row - old))
    };
    rows.iter().map(moved).collect()
}
