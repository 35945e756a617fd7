//! A recovery or an inequality may fail from a wild start, but it never calls a wrong point `converged`.

use extragrad::Settings;
use extragrad::recovery::{self, Basis, Sensing};
use extragrad::vi::{self, Operator, Set};

use super::inequalities::monotone;
use super::*;

const SIZES: [f64; 6] = [1e-20, 1e3, 1e6, 1e13, 1e20, 1e40];

fn starting_at(start: &DVector<f64>) -> Settings {
    let mut settings = Settings::default();
    settings.start = Some(start.as_slice().to_vec());
    settings.max_iterations = 3000;
    settings
}

/// In Rust code, so that it has no Jacobian.
fn opaque(matrix: DMatrix<f64>, offset: DVector<f64>) -> Operator {
    Operator::function(offset.len(), move |x, out| {
        out.copy_from_slice((&matrix * DVector::from_column_slice(x) + &offset).as_slice());
    })
}

#[test]
fn an_inequality_has_one_answer_from_any_start() {
    let mut faults = Vec::new();
    let (mut solves, mut converged) = (0, 0);
    for seed in 0..6 {
        let mut rng = seeded(seed);
        let matrix = monotone(&mut rng, 4);
        // It lies in each set, and F vanishes there.
        let answer = random_vector(&mut rng, 4).map(|x| if seed % 3 == 0 { 0.0 } else { x.max(0.0) });
        let offset = -&matrix * &answer;
        for (size, kind) in SIZES.into_iter().flat_map(|size| (0..8).map(move |kind| (size, kind))) {
            let set = match kind / 2 {
                0 => Set::whole(4),
                1 => Set::bounds(&DVector::zeros(4), &DVector::repeat(4, f64::INFINITY)).unwrap(),
                2 => Set::ball(&DVector::zeros(4), 10.0).unwrap(),
                _ => Set::custom(4, |x| x.iter_mut().for_each(|x| *x = x.max(0.0))),
            };
            let operator = match kind % 2 {
                0 => Operator::affine(matrix.clone(), &offset).unwrap(),
                _ => opaque(matrix.clone(), offset.clone()),
            };
            let settings = starting_at(&(size * random_vector(&mut rng, 4)));
            let found = vi::Problem::new(operator, set).unwrap().solve(&settings).unwrap();
            let (is_converged, miss) = (found.run.status == Status::Converged, (&found.solution - &answer).amax());
            solves += 1;
            converged += usize::from(is_converged);
            if is_converged && miss > 1e-6 {
                faults.push(format!("seed {seed}, kind {kind}, from {size:e}: off by {miss:e}"));
            }
        }
    }
    assert!(faults.is_empty() && 10 * converged >= 9 * solves, "{converged} of {solves}\n{}", faults.join("\n"));
}

#[test]
fn equations_that_contradict_each_other_are_solved_from_no_start() {
    let (matrix, offset) = (DMatrix::repeat(2, 2, 1.0), DVector::from_vec(vec![-1.0, -2.0]));
    for size in SIZES {
        for operator in [Operator::affine(matrix.clone(), &offset).unwrap(), opaque(matrix.clone(), offset.clone())] {
            let settings = starting_at(&DVector::from_vec(vec![size, -size]));
            let found = vi::Problem::new(operator, Set::whole(2)).unwrap().solve(&settings).unwrap();
            assert_ne!(found.run.status, Status::Converged, "from {size:e}");
        }
    }
}

/// Each problem is convex, so the solve from its own start, which other tests check, has the only optimal value.
#[test]
fn a_recovery_has_one_optimum_from_any_start() {
    let mut faults = Vec::new();
    for seed in 0..3 {
        let mut rng = seeded(seed);
        let rows = [12, 20, 40][seed as usize];
        let matrix = random_matrix(&mut rng, rows, 24);
        let truth = DVector::from_fn(24, |k, _| f64::from(k % 8 == 3));
        let y = &matrix * &truth + 0.01 * random_vector(&mut rng, rows);
        let bases = [None, Some(Basis::Dct), Some(Basis::Tv), Some(Basis::Trend)];
        let exact = Formulation::Noise(if rows < 24 { 0.0 } else { 0.2 });
        for formulation in [Formulation::Penalty(0.3), Formulation::Radius(2.0), Formulation::Noise(0.5), exact] {
            for (basis, is_direct) in bases.into_iter().flat_map(|basis| [(basis, false), (basis, true)]) {
                let problem = |scale: f64| {
                    let model = with(formulation, |model| model.basis = basis);
                    let sensing = if is_direct {
                        Sensing::samples((0..rows).collect(), rows)
                    } else {
                        Sensing::dense(matrix.clone())
                    };
                    recovery::Problem::new(sensing, scale * &y, model).unwrap()
                };
                let plain = problem(1.0).solve(&Settings::default()).unwrap();
                if plain.run.status != Status::Converged {
                    continue;
                }
                for (size, is_warm) in SIZES.into_iter().flat_map(|size| [(size, false), (size, true)]) {
                    let mut settings = starting_at(&(size * random_vector(&mut rng, plain.signal.len())));
                    settings.max_iterations = 500;
                    let mut wild = problem(1.0);
                    if is_warm {
                        settings.start = None;
                        wild.warm_start(&problem(size).solve(&settings).unwrap());
                    }
                    let found = wild.solve(&settings).unwrap();
                    let allowed = if basis.is_some() { 1e-3 } else { 1e-6 } * (plain.objective + 1e-3);
                    let is_right = (found.objective - plain.objective).abs() <= allowed;
                    if found.run.status == Status::Converged && !is_right {
                        let (objective, optimum) = (found.objective, plain.objective);
                        faults.push(format!(
                            "{seed} {formulation:?} {basis:?} from {size:e}: {objective:e}, not {optimum}"
                        ));
                    }
                }
            }
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}
