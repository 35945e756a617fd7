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

#[test]
fn no_sample_of_a_controller_allocates_once_its_tables_have_their_room() {
    let entry = |i: usize, j: usize| f64::from(i == j) * 0.9 + 0.03 * ((3 * i + 7 * j * j) as f64).sin();
    let rows =
        |columns| format!("{:?}", Vec::from_iter((0..20).map(|i| Vec::from_iter((0..columns).map(|j| entry(i, j))))));
    let dense = format!("parameters.A = {}\nparameters.B = {}\n", rows(20), rows(2));
    for (size, dynamics, more) in [
        (2, "rate = '[x[2], 9.81 * sin(x[1]) + gain * sum(u)]'", ""),
        (2, "rate = '[x[2], -x[1]^3 + gain * sum(u)]'", "grid.scheme = 'radau'"),
        (2, "rate = 'gain * u - x'", "constraints.soft = [{ rule = 'x <= 0.1', price = 1 }]"),
        (2, "rate = 'gain * u - sin(x)'", "loop.iterations = 1"),
        (16, "rate = 'gain * sum(u) - i * sin(x)'", ""),
        (20, "next = 'A @ x + gain * B @ u'", dense.as_str()),
    ] {
        let spec = Spec::parse(&format!(
            "kind = 'control'
            horizon = 2
            grid.steps = 20
            parameters.gain = 1
            parameters.limit = 4
            parameters.low = '-limit'
            tables.goal = {{ at = [0, 1, 2, 3], values = [0, 0, 0, 0], interpolation = 'cubic' }}
            states.x = {{ size = {size}, initial = 0, {dynamics} }}
            controls.u = {{ size = 2, min = 'low', max = 'limit' }}
            minimize.running = 'norm(x - goal(t))^2 + 0.1 * u @ u + 0.01 * rate(u[1])^2'
            {more}"
        ));
        let mut controller = spec.unwrap().controller(Default::default()).unwrap();
        let (mut state, mut states, mut controls) = (vec![0.3; size], vec![0.0; 20 * size], [0.0; 40]);
        for sample in 0..60 {
            let (before, now) = (ALLOCATIONS.get(), controller.time());
            let (at, goal) =
                ([now, now + 1.0, now + 2.0, now + 3.0], [0.0, 0.1, 0.3, 0.2].map(|value| value * now.cos()));
            controller.set_table("goal", &at, &goal).unwrap();
            let of_table = ALLOCATIONS.get() - before;
            controller.step_with(&state, &[("gain", &[1.0 + now / 20.0]), ("limit", &[4.0 - now / 2.0])], &[]).unwrap();
            assert!(controller.write_plan(&mut states, &mut controls) && !controller.has_failed());
            let of_step = ALLOCATIONS.get() - before - of_table;
            assert!(sample == 0 || of_step == 0, "{of_step} allocations in sample {sample} of {dynamics}");
            assert!(sample < 4 || of_table == 0, "{of_table} allocations for the table in sample {sample}");
            state.iter_mut().zip(&states).for_each(|(state, next)| *state = next + 0.01 * (5.0 * now).sin());
        }
    }
}
