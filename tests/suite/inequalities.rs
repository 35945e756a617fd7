use extragrad::vi::{Operator, Problem, Set};

use super::*;

const SIZE: usize = 6;

fn sets(rng: &mut ChaCha8Rng) -> Vec<Set> {
    let (min, max) =
        (DVector::repeat(SIZE, -1.0), DVector::from_fn(SIZE, |k, _| if k == 0 { f64::INFINITY } else { 0.5 }));
    // The same row twice, and more rows than unknowns.
    let rows = random_matrix(rng, 8, SIZE).select_rows(&[0, 0, 1, 2, 3, 4, 5, 6, 7]);
    [
        Set::bounds(&min, &max),
        Set::ball(&random_vector(rng, SIZE), 1.5),
        Set::l1_ball(SIZE, 2.0),
        Set::simplex(SIZE, 3.0),
        Set::polyhedron(&rows, &DVector::repeat(9, 0.3), &min, &max),
        Ok(Set::product(vec![Set::simplex(2, 1.0).unwrap(), Set::ball(&DVector::zeros(4), 1.0).unwrap()])),
    ]
    .map(Result::unwrap)
    .into()
}

fn projected(set: &mut Set, mut x: DVector<f64>) -> DVector<f64> {
    set.project(x.as_mut_slice());
    x
}

/// Strongly monotone, and far from symmetric.
pub fn monotone(rng: &mut ChaCha8Rng, size: usize) -> DMatrix<f64> {
    let (root, skew) = (random_matrix(rng, size, size), random_matrix(rng, size, size));
    0.2 * root.tr_mul(&root) + &skew - skew.transpose() + DMatrix::identity(size, size)
}

#[test]
fn projections_are_idempotent_and_make_an_obtuse_angle_with_the_set() {
    let mut rng = seeded(1);
    for (k, mut set) in (0..10).flat_map(|seed| sets(&mut seeded(seed)).into_iter().enumerate()) {
        for spread in [0.1, 1.0, 3.0, 100.0] {
            let x = spread * random_vector(&mut rng, SIZE);
            let nearest = projected(&mut set, x.clone());
            assert!((projected(&mut set, nearest.clone()) - &nearest).amax() < 1e-12, "set {k}");
            for _ in 0..10 {
                let other = projected(&mut set, 2.0 * random_vector(&mut rng, SIZE));
                assert!((&x - &nearest).dot(&(other - &nearest)) < 1e-11 * (1.0 + spread * spread), "set {k}");
            }
        }
    }
}

#[test]
fn projections_land_in_their_sets() {
    let mut rng = seeded(2);
    for _ in 0..50 {
        let (x, rows, wide) = (
            10.0 * random_vector(&mut rng, SIZE),
            random_matrix(&mut rng, 9, SIZE),
            DVector::repeat(SIZE, f64::INFINITY),
        );
        let onto = |set: extragrad::Result<Set>| projected(&mut set.unwrap(), x.clone());
        assert_near(onto(Set::l1_ball(SIZE, 2.0)).lp_norm(1), 2.0, 1e-13);
        assert_near(onto(Set::ball(&DVector::zeros(SIZE), 2.0)).norm(), 2.0, 1e-13);
        assert_near(
            onto(Set::simplex(SIZE, 2.0)).iter().map(|x| if *x < 0.0 { f64::NAN } else { *x }).sum(),
            2.0,
            1e-13,
        );
        assert!((&rows * onto(Set::polyhedron(&rows, &DVector::repeat(9, 1.0), &-&wide, &wide))).max() < 1.0 + 1e-12);
    }
}

#[test]
fn auto_solves_random_problems_on_every_set_with_and_without_a_jacobian() {
    for seed in 0..8 {
        let mut rng = seeded(seed);
        let (matrix, offset) = (monotone(&mut rng, SIZE), 3.0 * random_vector(&mut rng, SIZE));
        for (k, mut judge) in sets(&mut seeded(seed)).into_iter().enumerate() {
            let (a, b, unit) = (matrix.clone(), offset.clone(), 10_f64.powi(rng.random_range(-6..6)));
            let code = Operator::function(SIZE, move |x, out| {
                out.copy_from_slice((unit * (&a * DVector::from_row_slice(x) + &b)).as_slice())
            });
            for (operator, method) in [
                (Operator::affine(unit * &matrix, &(unit * &offset)).unwrap(), "interior-point"),
                (code, "golden-ratio"),
            ] {
                let found = Problem::new(operator, sets(&mut seeded(seed)).remove(k))
                    .unwrap()
                    .solve(&Default::default())
                    .unwrap();
                let x = found.solution;
                assert!(
                    found.run.status == Status::Converged && (found.run.method == method || k == 2),
                    "seed {seed}, set {k}: {:?}",
                    found.run.method
                );
                assert!(
                    (projected(&mut judge, &x - (&matrix * &x + &offset)) - x).amax() < 1e-6,
                    "seed {seed}, set {k}"
                );
            }
        }
    }
}

#[test]
fn reference_problems_have_their_known_solutions() {
    for (name, known) in read_json(project("tests/cases/vi/expected.json")).as_object().unwrap() {
        let found = DVector::from_vec(numbers(
            &solve(&Spec::load(project(&format!("tests/cases/vi/{name}.toml"))).unwrap())["solution"],
        ));
        assert!(
            known["solutions"]
                .as_array()
                .unwrap()
                .iter()
                .any(|known| (DVector::from_vec(numbers(known)) - &found).amax() < 1e-6),
            "{name}"
        );
    }
}

#[test]
fn a_map_needs_both_residuals_and_a_method_that_takes_it() {
    let published = solve(&shipped("common-fixed-point", &[("solver.method", "uam-3.1")]));
    assert_near(number(&published["solution"][0]), 1.5, 1e-6);
    // Its only fixed point, zero, is no solution.
    assert_eq!(
        attempt(&shipped("common-fixed-point", &[("fixed_point.matrix", "[[0.5, 0], [0, 0.5]]")]))["status"],
        "stalled"
    );
    let refusal = shipped("common-fixed-point", &[("solver.method", "tseng")]).build().err().unwrap();
    assert!(refusal.to_string().contains("takes no fixed-point map"));
}

#[test]
fn a_bifunction_in_rust_is_solved_by_proximal_steps() {
    // f(x, y) = g(y) − g(x) with g = Σ (y⁴/4 − 8y), whose least value on [0, 1] × [0, 5] is at (1, 2).
    let gradient =
        |_: &[f64], y: &[f64], out: &mut [f64]| out.iter_mut().zip(y).for_each(|(out, y)| *out = y.powi(3) - 8.0);
    let mut settings = extragrad::Settings::default();
    settings.method =
        Some(extragrad::methods::Method::named("tcy-3.2").unwrap().with(extragrad::methods::Parameter::Step, 0.05));
    let set = Set::bounds(&DVector::zeros(2), &DVector::from_vec(vec![1.0, 5.0])).unwrap();
    let found = Problem::bifunction(gradient, set).unwrap().solve(&settings).unwrap();
    assert!((found.solution - DVector::from_vec(vec![1.0, 2.0])).amax() < 1e-7);
}

#[test]
fn a_problem_with_no_solution_does_not_converge() {
    for operator in [
        "matrix = [[0]]\noffset = [-1]",
        "variables = ['x']\ncomponents = ['-1 - x^2']",
        "variables = ['x']\ncomponents = ['log(-1 - x)']",
    ] {
        let result = attempt(
            &Spec::parse(&format!("kind = 'vi'\n[set]\ntype = 'box'\nmin = 0\n[operator]\n{operator}")).unwrap(),
        );
        assert!(result["status"] == "diverged" || result["status"] == "stalled", "{operator}");
    }
}
