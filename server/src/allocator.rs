//! The allocator, and a thread that gives its free memory back to the system.
//!
//! mimalloc does so only in the course of later calls, and lags far behind while files are being loaded. Its huge
//! pages also bring in free memory beside what is used. Both are fast, and stay for as long as the budget has room.

use std::ffi::{c_int, c_long};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::{Duration, Instant};

use quiver_engine::Resident;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;
static BUDGET: AtomicUsize = AtomicUsize::new(usize::MAX);

const PAUSE: Duration = Duration::from_millis(50);
/// Once half of the budget is in use.
const SHORT_PAUSE: Duration = Duration::from_millis(10);
/// Free memory goes back whenever the process is this far above the most that it has needed, and otherwise once in a
/// while. Giving it back sooner would lower no peak, and make each query fault its pages in again.
const GROWTH: usize = 32 << 20;
const LONGEST_KEPT: Duration = Duration::from_secs(5);
/// `mi_option_purge_delay`: for how many milliseconds free memory is kept.
const PURGE_DELAY: c_int = 15;

// SAFETY: these are the signatures in mimalloc.h. Any thread may collect at any time. An option is one aligned word,
// which mimalloc reads anew at each use and whose old and new values are both valid.
#[expect(unsafe_code, reason = "without it, a process that has filled its budget grows to three times that")]
unsafe extern "C" {
    safe fn mi_collect(force: bool);
    safe fn mi_option_get(option: c_int) -> c_long;
    safe fn mi_option_set(option: c_int, value: c_long);
}

/// Beyond `budget`, the allocator keeps no free memory.
pub fn keep_within(budget: usize) {
    BUDGET.store(budget, Relaxed);
}

pub fn return_free_memory_in_background() {
    // Without the thread, memory only goes back later.
    std::thread::Builder::new().name("allocator".into()).spawn(watch).ok();
}

fn watch() {
    let (mut limit, mut collected, mut thrift) = (0, Instant::now(), None);
    loop {
        let (allocated, budget) = (Resident::now().allocated, BUDGET.load(Relaxed));
        if allocated > limit || collected.elapsed() > LONGEST_KEPT {
            mi_collect(true);
            (limit, collected) = (limit.max(Resident::now().allocated + GROWTH), Instant::now());
        }
        if allocated > budget {
            thrift.get_or_insert_with(Thrift::begin);
        } else if allocated < budget / 2 {
            thrift = None;
        }
        std::thread::sleep(if allocated > budget / 2 { SHORT_PAUSE } else { PAUSE });
    }
}

/// While this lives, memory goes back as it is freed, and comes in small pages. It holds the settings from before.
struct Thrift {
    purge_delay: c_long,
    had_huge_pages: bool,
}

impl Thrift {
    fn begin() -> Self {
        let before = Self { purge_delay: mi_option_get(PURGE_DELAY), had_huge_pages: allow_huge_pages(false) };
        // With no delay, mimalloc no longer looks at what was freed earlier.
        mi_collect(true);
        mi_option_set(PURGE_DELAY, 0);
        before
    }
}

impl Drop for Thrift {
    fn drop(&mut self) {
        mi_option_set(PURGE_DELAY, self.purge_delay);
        allow_huge_pages(self.had_huge_pages);
    }
}

/// Returns whether they were allowed.
#[cfg(target_os = "linux")]
fn allow_huge_pages(allow: bool) -> bool {
    use nix::sys::prctl::{get_thp_disable, set_thp_disable};
    let were_allowed = get_thp_disable() == Ok(false);
    // If this fails, the process is only larger.
    let _ = set_thp_disable(!allow);
    were_allowed
}

#[cfg(not(target_os = "linux"))]
fn allow_huge_pages(_: bool) -> bool {
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The option is known only by its number, and is the only one that starts at a second.
    #[test]
    fn thrift_sets_the_purge_delay_and_puts_it_back() {
        assert_eq!(mi_option_get(PURGE_DELAY), 1000);
        let thrift = Thrift::begin();
        assert_eq!(mi_option_get(PURGE_DELAY), 0);
        drop(thrift);
        assert_eq!(mi_option_get(PURGE_DELAY), 1000);
    }
}
