//! The allocator, and a thread that gives its free memory back to the system.
//!
//! mimalloc does so only in the course of later calls, and lags far behind while files are being loaded.

use std::time::Duration;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

const PAUSE: Duration = Duration::from_millis(50);
/// Free memory goes back whenever the process is 32 MiB above the most that it has needed, and otherwise after so many
/// pauses. Giving it back sooner would lower no peak, and make each query fault its pages in again.
const GROWTH_PAGES: usize = 8192;
const MOST_PAUSES: usize = 100;

// SAFETY: this is the signature in mimalloc.h, and any thread may call it at any time.
#[expect(unsafe_code, reason = "without it, a cold start on large data peaks a quarter higher")]
unsafe extern "C" {
    safe fn mi_collect(force: bool);
}

pub fn return_free_memory_in_background() {
    let watch = || {
        let mut limit = 0;
        loop {
            mi_collect(true);
            limit = limit.max(resident_pages() + GROWTH_PAGES);
            (0..MOST_PAUSES).map(|_| std::thread::sleep(PAUSE)).find(|()| resident_pages() > limit);
        }
    };
    // Without the thread, memory only goes back later.
    std::thread::Builder::new().name("allocator".into()).spawn(watch).ok();
}

/// 0 where the system does not say.
fn resident_pages() -> usize {
    let sizes = std::fs::read_to_string("/proc/self/statm").unwrap_or_default();
    sizes.split(' ').nth(1).and_then(|pages| pages.parse().ok()).unwrap_or(0)
}
