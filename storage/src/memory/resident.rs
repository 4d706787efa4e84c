//! Keeps mapped scratch files from swelling the process.
//!
//! A page that has been read stays resident until the kernel is short of memory, so a scan would end up holding its
//! whole file. Pages are given back once the process outgrows its budget, and mapped again by the next read.
//! Resident memory belongs to the process, so there is one list of mappings, however many caches there are.

use std::cell::Cell;
use std::fs::File;
use std::io::{BufRead, BufReader};
use std::os::unix::fs::FileExt;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, LazyLock, Weak};
use std::time::Duration;

use memmap2::{Mmap, UncheckedAdvice};
use parking_lot::Mutex;

/// With less, a scan would spend its time on page faults.
const LEAST_ALLOWANCE: usize = 32 << 20;
const PAUSE: Duration = Duration::from_millis(5);
/// One row can map megabytes, as the kernel maps its neighbours too.
const ROWS_BETWEEN_LOOKS: usize = 64;

static MAPPINGS: Mutex<Mappings> = Mutex::new(Mappings { all: Vec::new(), budget: 0, other_files: 0 });
static IS_WATCHED: AtomicBool = AtomicBool::new(false);

/// The memory that the process holds, in bytes.
#[derive(Debug, Clone, Copy, Default)]
pub struct Resident {
    pub allocated: usize,
    /// Of mapped files, the program's own among them.
    pub files: usize,
}

impl Resident {
    /// Zero where the system does not say.
    pub fn now() -> Self {
        static SOURCE: LazyLock<Option<(File, usize)>> =
            LazyLock::new(|| File::open("/proc/self/statm").ok().zip(page_bytes()));
        let read = |(file, page): &(File, usize)| {
            let mut line = [0; 160];
            let length = file.read_at(&mut line, 0).ok()?;
            let mut sizes = str::from_utf8(&line[..length]).ok()?.split(' ').map(|pages| pages.parse::<usize>().ok());
            let (all, files) = (sizes.nth(1)?? * page, sizes.next()?? * page);
            Some(Self { allocated: all.saturating_sub(files), files })
        };
        SOURCE.as_ref().and_then(read).unwrap_or_default()
    }
}

fn page_bytes() -> Option<usize> {
    let mut lines = BufReader::new(File::open("/proc/self/smaps").ok()?).lines().map_while(Result::ok);
    let line = lines.find(|line| line.starts_with("KernelPageSize:"))?;
    Some(line.split_whitespace().nth(1)?.parse::<usize>().ok()? << 10)
}

/// The bytes of a scratch file.
pub(super) struct Mapping(Arc<Mmap>);

impl AsRef<[u8]> for Mapping {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Mapping {
    /// `map` must be a shared mapping of a file that never changes.
    pub fn new(map: Mmap, budget: usize) -> Self {
        let (map, mut mappings) = (Arc::new(map), MAPPINGS.lock());
        if !IS_WATCHED.load(Relaxed) {
            (mappings.budget, mappings.other_files) = (0, Resident::now().files);
            IS_WATCHED.store(std::thread::Builder::new().name("mappings".into()).spawn(watch).is_ok(), Relaxed);
        }
        mappings.budget = mappings.budget.max(budget);
        if mappings.all.len() == mappings.all.capacity() {
            mappings.all.retain(|map| map.strong_count() > 0);
        }
        mappings.all.push(Arc::downgrade(&map));
        mappings.trim();
        Self(map)
    }
}

/// Call before reading `rows` that may lie anywhere in a mapping: they can fill the memory between two pauses.
#[inline]
pub(crate) fn before_scattered_reads(rows: usize) {
    thread_local!(static ROWS_READ: Cell<usize> = const { Cell::new(0) });
    if IS_WATCHED.load(Relaxed) {
        ROWS_READ.set(ROWS_READ.get() + rows);
        if ROWS_READ.get() >= ROWS_BETWEEN_LOOKS {
            ROWS_READ.set(0);
            MAPPINGS.lock().trim();
        }
    }
}

/// Runs for as long as there are mappings.
fn watch() {
    loop {
        std::thread::sleep(PAUSE);
        let mut mappings = MAPPINGS.lock();
        if mappings.all.iter().all(|map| map.strong_count() == 0) {
            return IS_WATCHED.store(false, Relaxed);
        }
        mappings.trim();
    }
}

struct Mappings {
    all: Vec<Weak<Mmap>>,
    budget: usize,
    /// What was resident of files when none of the mappings was.
    other_files: usize,
}

impl Mappings {
    /// Mappings may fill the process to one and a half budgets, and always have an eighth of one.
    fn trim(&mut self) {
        let Resident { allocated, files } = Resident::now();
        let left = (self.budget / 2).saturating_mul(3).saturating_sub(allocated + self.other_files);
        if files.saturating_sub(self.other_files) > left.max(self.budget / 8).max(LEAST_ALLOWANCE) {
            self.all.retain(|map| map.upgrade().inspect(|map| give_back(map)).is_some());
            // Readers have gone on meanwhile, so a large rise is theirs.
            self.other_files = Resident::now().files.min(self.other_files + LEAST_ALLOWANCE / 8);
        }
    }
}

#[expect(unsafe_code, reason = "without it, a scan of 500 MB leaves all of that resident, whatever the budget")]
fn give_back(map: &Mmap) {
    // SAFETY: the mapping is shared and its file never changes, so a page that is dropped reads the same afterwards.
    // If this fails, the pages only stay.
    let _ = unsafe { map.unchecked_advise(UncheckedAdvice::DontNeed) };
}
