//! No iteration allocates. This is a test binary of its own, because it replaces the allocator.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::sync::{Arc, Mutex};

use extragrad::spec::Spec;

thread_local! {
    static ALLOCATIONS: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every request goes to the system's allocator unchanged. No safe interface can count allocations.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's contract is the same.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: the caller's contract is the same.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn no_iteration_allocates() {
    let cases = [
        ("rocket-car", "auto xtl-3.1 tq-3.3"),
        ("goddard-rocket", "auto xtl-3.2"),
        ("stiff-reactor", "auto"),
        ("swaying-tower", "auto"),
        ("sparse-recovery", "auto xtl-3.1"),
        ("compressed-sensing", "auto tseng"),
        ("cournot", "auto msegm"),
        ("common-fixed-point", "auto uam-3.1"),
        ("nash-cournot", "tcy-3.1"),
    ];
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build().unwrap();
    for (problem, method) in
        cases.into_iter().flat_map(|(problem, methods)| methods.split(' ').map(move |method| (problem, method)))
    {
        let mut spec = Spec::load(format!("{}/problems/{problem}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap();
        spec.set("solver", &format!("{{ method = '{method}', max_iterations = 1200 }}")).unwrap();
        if problem == "stiff-reactor" {
            // Each mesh is a solve of its own.
            spec.set("grid.adaptive", "false").unwrap();
        }
        let counts = Arc::new(Mutex::new(Vec::with_capacity(1200)));
        pool.install(|| {
            let (mut job, seen) = (spec.build().unwrap(), Arc::clone(&counts));
            job.settings.observer = Some(Arc::new(move |_| seen.lock().unwrap().push(ALLOCATIONS.get())));
            job.solve().unwrap();
        });
        let counts = counts.lock().unwrap();
        assert!(counts.len() > 2 && counts[0] > 0, "{method} on {problem} ran too briefly to tell");
        // Its first iteration is of the active-set method, which gives way to one with a workspace of its own.
        let first = usize::from(problem == "swaying-tower");
        assert_eq!(counts.get(first), counts.last(), "{method} on {problem}");
    }
}
