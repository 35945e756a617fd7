//! The project's own speed and memory targets: `cargo bench`. The comparison with other solvers is `benches/peers/run`.

use std::process::{Command, ExitCode, Stdio};
use std::time::Instant;

use extragrad::nalgebra::{DMatrix, DVector, dvector};
use extragrad::nalgebra_sparse::{CooMatrix, CscMatrix};
use extragrad::recovery::{Basis, Formulation, Model, Problem, Sensing, Signal, Synthetic};
use extragrad::spec::{Answer, Outcome, Spec};
use extragrad::{Settings, Status, control, vi};
use rand::{Rng, SeedableRng};
use rand_chacha::ChaCha8Rng;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

const NUMPY_PRODUCT: &str = "import numpy as np, sys, timeit
rows, columns = map(int, sys.argv[1:])
a, r = np.random.rand(rows, columns), np.random.rand(rows)
print(min(min(timeit.repeat(lambda: b.T @ r, number=20, repeat=20)) for b in (a, np.asfortranarray(a))) / 20)";

fn report(what: &str, figure: f64, limit: f64) -> bool {
    println!("{what:<76} {figure:>9.3}  {} {limit}", if figure <= limit { "within" } else { "MISSES" });
    figure <= limit
}

fn path(problem: &str) -> String {
    format!("{}/problems/{problem}.toml", env!("CARGO_MANIFEST_DIR"))
}

/// The fastest of some solves.
fn fastest(problem: &str, key: &str, value: &str, repeats: usize) -> Result<Outcome> {
    let mut spec = Spec::load(path(problem))?;
    spec.set(key, value)?;
    let mut job = spec.build()?;
    let outcomes = (0..repeats).map(|_| job.solve()).collect::<extragrad::Result<Vec<Outcome>>>()?;
    let best = outcomes.into_iter().min_by(|a, b| a.run().seconds.solve.total_cmp(&b.run().seconds.solve));
    Ok(best.filter(|best| best.run().status.is_success()).ok_or("a solve failed")?)
}

fn grids() -> Result<bool> {
    let (mut met, mut last) = (true, None);
    for steps in ["100", "1000", "10000", "100000"] {
        let outcome = fastest("rocket-car", "grid.steps", steps, 9)?;
        let (iterations, seconds) = (outcome.run().iterations, outcome.run().seconds.solve);
        met &= report(
            &format!("rocket car, {steps} steps in {:.2} ms: Newton iterations", 1e3 * seconds),
            iterations as f64,
            25.0,
        );
        met &= last
            .replace(seconds)
            .is_none_or(|last| report("  time against a tenth of the steps", seconds / last, 12.0));
    }
    Ok(met
        & report("rocket car, the whole process without plots: ms", whole_process(&["--no-plots"])?, 20.0)
        & report("  with all its outputs", whole_process(&[])?, 25.0))
}

fn whole_process(flags: &[&str]) -> Result<f64> {
    let mut least = f64::MAX;
    for _ in 0..20 {
        let (began, mut command) = (Instant::now(), Command::new(env!("CARGO_BIN_EXE_extragrad")));
        command.args(["solve", &path("rocket-car"), "--out", env!("CARGO_TARGET_TMPDIR")]).args(flags).output()?;
        least = least.min(1e3 * began.elapsed().as_secs_f64());
    }
    Ok(least)
}

/// The pendulum of `examples/mpc.rs`, whose samples are 20 ms apart.
fn warm_solves() -> Result<bool> {
    let model = control::Model::new();
    let (angle, spin, torque) = (model.state("angle", 0.0), model.state("spin", 0.0), model.control("torque"));
    model.rate(angle, spin).rate(spin, 9.81 * angle.sin() + torque);
    model.bounds(torque, -6.0, 6.0).running_cost(angle * angle + 0.1 * spin * spin + 0.001 * torque * torque);
    let mut problem = model.compile(control::Horizon::fixed(1.0), control::Grid::new(50, control::Scheme::Rk4))?;
    problem.set_verification(false);
    let (mut state, mut times, mut met) = (dvector![0.4, 0.0], Vec::new(), true);
    for sample in 0..=300 {
        let began = Instant::now();
        problem.set_initial_state(&state)?;
        let plan = problem.solve(&Settings::default())?;
        problem.warm_start(&plan);
        times.extend((sample > 0).then(|| 1e3 * began.elapsed().as_secs_f64()));
        met &= plan.run.status == Status::Converged;
        let push = plan.controls["torque"][0] + 1.5 * (0.06 * f64::from(sample)).sin();
        state += 0.02 * dvector![state[1], 9.81 * state[0].sin() + push];
    }
    times.sort_by(f64::total_cmp);
    Ok(met
        & report("a warm solve of a pendulum, the median of 300: ms", times[150], 1.0)
        & report("  the worst", times[299], 20.0))
}

/// Patches of five greys, with noise.
fn patches(rows: usize, columns: usize, noise: f64) -> Result<Signal> {
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let pixel = |i: usize, j: usize| ((i / 170 + j / 230) % 5) as f64 / 5.0 + rng.random_range(-noise..noise);
    Ok(Signal::image(vec![DMatrix::from_fn(rows, columns, pixel)])?)
}

/// The seconds of a solve that has to converge, with the choice of its penalty.
fn seconds_of(mut problem: Problem) -> Result<f64> {
    let run = problem.solve(&Settings::default())?.run;
    Ok(if run.status == Status::Converged { run.seconds.solve } else { f64::NAN })
}

fn photograph() -> Result<bool> {
    let seconds = seconds_of(Problem::from_samples(patches(3000, 4000, 0.1)?, Model::default())?)?;
    Ok(report("denoising 12 megapixels with nothing chosen: s", seconds, 10.0) & report("  MB", peak_memory(), 1000.0))
}

fn blurred() -> Result<bool> {
    let bell = DVector::from_fn(9, |k, _| (-(k as f64 - 4.0).powi(2) / 4.5).exp());
    let kernel = &bell * bell.transpose() / bell.sum().powi(2);
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    let sharp = |i: usize, j: usize| ((i / 70 + j / 45) % 5) as f64 / 5.0;
    let pixel = |i: usize, j: usize| {
        let inside = |k: usize| k.clamp(4, 515) - 4;
        kernel.map_with_location(|a, b, tap| tap * sharp(inside(i + a), inside(j + b))).sum()
            + rng.random_range(-0.02..0.02)
    };
    let image = Signal::image(vec![DMatrix::from_fn(512, 512, pixel)])?;
    let mut model = Model::default();
    model.basis = Some(Basis::Tv);
    let problem = Problem::from_measurements(Sensing::blur(&kernel, (512, 512)), image, model)?;
    Ok(report("deblurring 512 × 512 with no penalty given: s", seconds_of(problem)?, 2.0))
}

fn products() -> Result<bool> {
    let mut met = true;
    for (rows, columns) in [(512, 1024), (2048, 8192)] {
        // The largest penalty is ‖Aᵀy‖∞: the one product, and a few passes over vectors.
        let mut problem = Synthetic::new((rows, columns), 10, 0.0, 1)?.into_problem(Model::default())?;
        let mut ours = f64::MAX;
        for _ in 0..20 {
            let began = Instant::now();
            (0..20).try_for_each(|_| problem.largest_penalty().map(drop))?;
            ours = ours.min(began.elapsed().as_secs_f64() / 20.0);
        }
        let numpy = Command::new("python3")
            .args(["-c", NUMPY_PRODUCT, &rows.to_string(), &columns.to_string()])
            .stderr(Stdio::null())
            .output();
        match numpy.ok().and_then(|output| String::from_utf8(output.stdout).ok()?.trim().parse::<f64>().ok()) {
            Some(theirs) => {
                met &= report(
                    &format!("Aᵀr on {rows} × {columns} in {:.3} ms: against NumPy", 1e3 * ours),
                    ours / theirs,
                    1.3,
                )
            }
            None => {
                println!("Aᵀr on {rows} × {columns} in {:.3} ms; no `python3` with NumPy to compare with", 1e3 * ours)
            }
        }
    }
    Ok(met)
}

fn against_the_paper() -> Result<bool> {
    let published = "{ method = 'xtl-3.1', tolerance = 0, max_iterations = 1000, parameters = { step = 0.1, safety = 0.2, \
        step_growth = '1/(n+1)^5', inertia = 0.3, inertia_budget = '100/(n+1)^2', anchor = '1/(n+1)', corrector_scale = 1.6 } }";
    let figures = |outcome: Outcome| match outcome.answer {
        Answer::Recovery(found) => (found.run.seconds.solve, found.mse.unwrap_or(f64::NAN)),
        _ => (f64::NAN, f64::NAN),
    };
    let (auto, paper) = (
        figures(fastest("sparse-recovery", "solver", "{}", 20)?),
        figures(fastest("sparse-recovery", "solver", published, 3)?),
    );
    let what = format!(
        "auto in {:.2} ms, 1000 iterations of xtl-3.1 in {:.0} ms: share of the time",
        1e3 * auto.0,
        1e3 * paper.0
    );
    Ok(report(&what, auto.0 / paper.0, 0.02)
        & report(&format!("  MSE {:.1e} against {:.1e}: ratio", auto.1, paper.1), auto.1 / paper.1, 1.0))
}

/// The most memory that this process has held, in MB; NaN where the system does not say.
fn peak_memory() -> f64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.trim().strip_suffix(" kB")?.parse::<f64>().ok())
        .map_or(f64::NAN, |kb| kb * 1024e-6)
}

/// Prints the time of a solve that has to converge, and reports the peak memory.
fn solve_large(what: &str, mut problem: Problem, limit: f64) -> Result<bool> {
    let run = problem.solve(&Settings::default())?.run;
    Ok(report(&format!("{what}, {} in {:.2} s: MB", run.status, run.seconds.solve), peak_memory(), limit)
        && run.status == Status::Converged)
}

fn million_steps() -> Result<bool> {
    let began = Instant::now();
    let iterations = fastest("rocket-car", "grid.steps", "1000000", 1)?.run().iterations;
    Ok(report(
        &format!("rocket car, a million steps in {iterations} iterations, replay included: s"),
        began.elapsed().as_secs_f64(),
        3.0,
    ) & report("  MB", peak_memory(), 500.0))
}

fn dense() -> Result<bool> {
    let problem = Synthetic::new((2048, 8192), 200, 1e-3, 1)?.into_problem(Model::new(Formulation::Radius(200.0)))?;
    solve_large("dense 2048 × 8192, whose matrix takes 134 MB", problem, 174.0)
}

fn gaps() -> Result<bool> {
    let (mut rng, n) = (ChaCha8Rng::seed_from_u64(1), 1 << 20);
    let kept: Vec<usize> = (0..n).filter(|_| rng.random_bool(0.25)).collect();
    let tones: Vec<(f64, f64)> =
        (0..200).map(|_| (rng.random_range(0..n) as f64, rng.random_range(-1.0..1.0))).collect();
    // Reduced exactly first, since the angle itself would lose ten digits.
    let wave = |t: usize, k: f64| (std::f64::consts::PI * (k * (t as f64 + 0.5) % (2 * n) as f64) / n as f64).cos();
    let samples = DVector::from_iterator(
        kept.len(),
        kept.iter().map(|&t| tones.iter().map(|&(k, size)| size * wave(t, k)).sum()),
    );
    let mut model = Model::new(Formulation::Noise(0.0));
    model.basis = Some(Basis::Dct);
    solve_large("2²⁰ samples with 75% missing", Problem::new(Sensing::samples(kept, n), samples, model)?, 300.0)
}

fn sparse() -> Result<bool> {
    let (mut rng, rows, columns) = (ChaCha8Rng::seed_from_u64(1), 100_000, 1_000_000);
    let (mut entries, mut y) = (CooMatrix::new(rows, columns), DVector::zeros(rows));
    for j in (0..10 * columns).map(|k| k / 10) {
        let (i, value) = (rng.random_range(0..rows), rng.random_range(-1.0..1.0));
        entries.push(i, j, value);
        y[i] += if j % 500 == 0 { value } else { 0.0 };
    }
    let sensing = Sensing::sparse(CscMatrix::from(&std::mem::replace(&mut entries, CooMatrix::new(0, 0))));
    // Building the matrix from its triplets is not the solver's memory, so the peak is reset here.
    _ = std::fs::write("/proc/self/clear_refs", "5");
    solve_large(
        "sparse 10⁵ × 10⁶ with 10⁷ nonzeros, which take 168 MB",
        Problem::new(sensing, y, Model::new(Formulation::Penalty(0.1)))?,
        336.0,
    )
}

/// The five-point Laplacian on a grid of some rows, plus `shift` times the identity.
fn laplacian(rows: usize, columns: usize, shift: f64) -> CscMatrix<f64> {
    let size = rows * columns;
    let mut entries = CooMatrix::new(size, size);
    for k in 0..size {
        entries.push(k, k, 4.0 + shift);
        for (is_inside, next) in [((k + 1) % columns > 0, k + 1), (k + columns < size, k + columns)] {
            if is_inside {
                entries.push(k, next, -1.0);
                entries.push(next, k, -1.0);
            }
        }
    }
    CscMatrix::from(&entries)
}

/// Reports the time since `began`, which includes making the set.
fn solve_inequality(what: &str, operator: vi::Operator, set: vi::Set, began: Instant, limit: f64) -> Result<bool> {
    let run = vi::Problem::new(operator, set)?.solve(&Settings::default())?.run;
    let what = format!("{what}, {} in {} iterations: s", run.status, run.iterations);
    Ok(report(&what, began.elapsed().as_secs_f64(), limit) && run.status == Status::Converged)
}

fn obstacle() -> Result<bool> {
    let (began, side) = (Instant::now(), 300);
    let from_centre = |k: usize| (k + 1) as f64 / (side + 1) as f64 - 0.5;
    let dome = |k: usize, _| 0.3 - 4.0 * (from_centre(k / side).powi(2) + from_centre(k % side).powi(2));
    let set = vi::Set::bounds(&DVector::from_fn(side * side, dome), &DVector::repeat(side * side, f64::INFINITY))?;
    let operator = vi::Operator::sparse(laplacian(side, side, 0.0), &DVector::zeros(side * side))?;
    Ok(solve_inequality("a membrane over a dome, 300 × 300", operator, set, began, 5.0)?
        & report("  MB", peak_memory(), 500.0))
}

fn polyhedron() -> Result<bool> {
    let (mut rng, size) = (ChaCha8Rng::seed_from_u64(1), 2000);
    let inside = DVector::from_fn(size, |_, _| rng.random::<f64>());
    let [rows, equations] = [1000, 100].map(|count| {
        let mut entries = CooMatrix::new(count, size);
        for k in 0..5 * count {
            entries.push(k / 5, rng.random_range(0..size), rng.random_range(-1.0..1.0));
        }
        CscMatrix::from(&entries)
    });
    let (bound, levels) = ((&rows * &inside).add_scalar(0.1), &equations * &inside);
    let (min, max) = (DVector::zeros(size), DVector::repeat(size, f64::INFINITY));
    let offset = DVector::from_fn(size, |_, _| rng.random_range(-5.0..5.0));
    let began = Instant::now();
    let set = vi::Set::sparse_polyhedron(Some((&rows, &bound)), Some((&equations, &levels)), &min, &max)?;
    let operator = vi::Operator::sparse(laplacian(1, size, -1.0), &offset)?;
    solve_inequality("a polyhedron of 2000 unknowns and 1100 random rows", operator, set, began, 1.0)
}

const PARTS: [fn() -> Result<bool>; 12] = [
    grids,
    warm_solves,
    photograph,
    blurred,
    products,
    against_the_paper,
    million_steps,
    dense,
    gaps,
    sparse,
    obstacle,
    polyhedron,
];

/// Each part runs in a process of its own, so that the peak memory is its own.
fn main() -> Result<ExitCode> {
    let mut met = true;
    if let Some(part) = std::env::args().nth(1).and_then(|part| part.parse::<usize>().ok()) {
        rayon::ThreadPoolBuilder::new().use_current_thread().build_global()?;
        met = PARTS[part]()?;
    } else {
        for part in 0..PARTS.len() {
            met &= Command::new(std::env::current_exe()?).arg(part.to_string()).status()?.success();
        }
    }
    Ok(if met { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}
