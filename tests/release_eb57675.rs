//! Every public item that release eb57675 added, used as another crate would use it.
//!
//! This file never changes: a new release adds a new file. If it stops compiling or passing, callers break too.
//! So it asserts only what must hold for ever, and never an iteration count, a message's wording or exact digits.

// Signatures are spelled out in full, and an item that is deprecated later must still work.
#![allow(clippy::type_complexity, deprecated)]

use std::fmt::{Debug, Display};
use std::hash::Hash;
use std::sync::Arc;

use extragrad::control::{self, Expr, Feedback, Grid, Horizon, Interpolation, Phase, Scheme, Series, Table};
use extragrad::data::{self, Array, ComplexArray};
use extragrad::nalgebra::{DMatrix, DVector, dmatrix, dvector};
use extragrad::nalgebra_sparse::CscMatrix;
use extragrad::recovery::{self, Basis, Edges, Formulation, Groups, Penalties, Sensing, Signal, Trace};
use extragrad::spec::{Answer, Inputs, Job, Outcome, Spec};
use extragrad::vi::{self, Multipliers, Operator, Set};
use extragrad::{Result, Settings, Status};
use serde::Serialize;
use serde::de::DeserializeOwned;

// Each of these compiles only for a type that has the traits.
fn is_cloned<T: Clone + Send + Sync + 'static>() {}
fn is_value<T: Clone + Debug + Send + Sync + 'static>() {}
fn is_record<T: Clone + Debug + Serialize + Send + Sync + 'static>() {}
fn is_choice<T: Copy + Debug + Eq + Serialize + DeserializeOwned + Send + Sync + 'static>() {}
fn is_key<T: Hash + Display>() {}
fn has_copy<T: Copy>() {}
fn has_default<T: Default>() {}
fn has_partial_eq<T: PartialEq>() {}

#[track_caller]
fn assert_near(found: f64, expected: f64) {
    assert!((found - expected).abs() < 1e-3, "{found} is not near {expected}");
}

#[track_caller]
fn assert_all_near(found: &[f64], expected: &[f64]) {
    assert_eq!(found.len(), expected.len());
    for (&found, &expected) in found.iter().zip(expected) {
        assert_near(found, expected);
    }
}

#[track_caller]
fn solved(problem: Result<control::Problem>, settings: &Settings) -> control::Solution {
    let solution = problem.unwrap().solve(settings).unwrap();
    assert_eq!(solution.run.status, Status::Converged, "{}", solution.run.message);
    solution
}

#[track_caller]
fn recovered(problem: Result<recovery::Problem>) -> recovery::Solution {
    let solution = problem.unwrap().solve(&Settings::default()).unwrap();
    assert_eq!(solution.run.status, Status::Converged, "{}", solution.run.message);
    solution
}

#[test]
fn types_keep_their_traits() {
    is_cloned::<Table>();
    is_cloned::<ComplexArray>();
    is_value::<(Signal, Groups, Penalties)>();
    is_record::<(Phase, Feedback, control::Optimum, Trace, Multipliers, vi::Optimum)>();
    is_choice::<(Interpolation, Edges, Basis, Scheme)>();
    is_key::<Basis>();
    has_copy::<control::Optimum>();
    has_default::<(Interpolation, Inputs, Trace, Multipliers)>();
    has_partial_eq::<(Groups, Penalties, Feedback, control::Optimum)>();
    let _ = [Interpolation::Linear, Interpolation::Previous, Interpolation::Cubic, Interpolation::Monotone];
    let _ = [Basis::Tv, Basis::Trend, Basis::Spline, Basis::Fourier, Basis::Gabor];
    let _ = [Edges::Zero, Edges::Reflect, Edges::Wrap];
}

#[test]
fn variables_bounds_and_integrals() {
    // With x′ = u from 0 to a, the cost a² + (a − 2)² is least at a = 1.
    let model = control::Model::new();
    let (x, u, a): (Expr<'_>, Expr<'_>, Expr<'_>) = (model.state("x", 5.0), model.control("u"), model.variable("a"));
    let (y, z) = (model.state("y", 0.0), model.state("z", 0.0));
    let far = model.constant(10.0);
    let _: &control::Model = model.rate(x, u).initial_value(x, model.constant(0.0)).final_value(x, a);
    model.at_least(x, a - far).at_most(u, a + far).rate_bounds(u, -10.0, 10.0);
    model.rate(y, 1.0 - y).free_initial(y, -5.0, 5.0, Some(0.5)).periodic(y);
    model.rate(z, a).integral_equality("area", u - z, model.constant(0.5)).integral_inequality("effort", u * u, far);
    model.running_cost(u * u + model.rate_of(u).powf(2.0)).terminal_cost((a - 2.0).powf(2.0));
    model.definition("gain", x - model.initial(x));
    let solution = solved(model.compile(Horizon::fixed(1.0), Grid::default()), &Settings::default());

    let value: Option<f64> = solution.variable("a");
    assert_near(value.unwrap(), 1.0);
    assert!(solution.variables().any(|(name, _): (&str, f64)| name == "a"));
    let definitions: &Series = &solution.definitions;
    assert_near(*definitions["gain"].last().unwrap(), 1.0);
    assert_near(solution.states["y"][0], 1.0);
    assert!(solution.algebraic.is_empty());
}

#[test]
fn tables_and_branches() -> Result<()> {
    let model = control::Model::new();
    let (x, u, t) = (model.state("x", 0.0), model.control("u"), model.time());
    let line: Table = Table::new("line", &[0.0, 1.0], &[0.0, 2.0], Interpolation::Linear)?;
    let plane = Table::of_two("plane", &[0.0, 1.0], &[0.0, 1.0], &dmatrix![0.0, 1.0; 1.0, 2.0], Interpolation::Linear)?;
    let inputs: [usize; 2] = [line.inputs(), plane.inputs()];
    assert_eq!(inputs, [1, 2]);
    let one = model.constant(1.0);
    let branches: Expr<'_> = (t + 1.0).if_positive(one, -one) * (t + 1.0).sign() * (one + 0.5).floor();
    model.rate(x, u + line.at(&[t]) + plane.at(&[t, t]) + branches + t.modulo(one + 1.0)).running_cost(u * u);
    let solution = solved(model.compile(Horizon::fixed(1.0), Grid::default()), &Settings::default());
    assert_near(*solution.states["x"].last().unwrap(), 3.5);
    Ok(())
}

#[test]
fn phases_starts_and_feedback() {
    let model = control::Model::new();
    let (x, u) = (model.state("x", 1.0), model.control("u"));
    model.rate(x, u).running_cost(x * x + u * u);
    let _: &control::Model = model.phase("first", Horizon::fixed(0.5), Some(50));
    model.phase("second", Horizon::fixed(0.5), None);
    let mut settings = Settings::default();
    (settings.starts, settings.seed, settings.feedback) = (2_usize, 7_u64, true);
    let solution = solved(model.compile_phases(Grid::default()), &settings);

    let phases: &Vec<Phase> = &solution.phases;
    let Phase { name, time, states, algebraic, controls, costates, .. } = &phases[0];
    let _: (&String, &Vec<f64>, [&Series; 4]) = (name, time, [states, algebraic, controls, costates]);
    assert_eq!((name.as_str(), time.len()), ("first", 51));
    let optima: Vec<control::Optimum> = solution.optima.unwrap();
    let (objective, count): (f64, usize) = (optima[0].objective, optima[0].count);
    assert_near(objective, 1_f64.tanh());
    assert!(count > 0);
    let feedback: Feedback = solution.feedback.unwrap();
    let gains: Option<&Series> = feedback.get("u");
    assert_eq!(gains, feedback.iter().map(|(_, gains): (&str, &Series)| gains).next());
    assert!((feedback["u"]["x"][0] + 1_f64.tanh()).abs() < 0.02);
}

#[test]
fn fits_algebraic_unknowns_and_adaptive_grids() {
    let model = control::Model::new();
    let (x, z, k) = (model.state("x", 1.0), model.algebraic("z", 1.0), model.variable("k"));
    let times = [0.25, 0.5, 0.75, 1.0];
    model.rate(x, -z).equation(z, z - k * x).fit("x", x, &times, &times.map(|t: f64| (-2.0 * t).exp()), 1.0);
    let mut grid = Grid::new(20, Scheme::Radau);
    grid.adaptive = true;
    let solution = solved(model.compile(Horizon::fixed(1.0), grid), &Settings::default());
    assert_near(solution.variable("k").unwrap(), 2.0);
    assert_near(solution.algebraic["z"][0], 2.0);
    let _: [Option<f64>; 3] = [solution.standard_error("k"), solution.step_error, solution.holding_error];
}

#[test]
fn models_of_recovery() -> Result<()> {
    let mut model = recovery::Model::new(Formulation::Penalty(1.0));
    let _: (bool, f64, Option<usize>, Option<f64>) = (model.joint, model.ridge, model.window, model.coarse_tolerance);
    let identity = || Sensing::lent(2, Arc::new(vec![1.0, 0.0, 0.0, 1.0]));
    let y = || Signal::series(dvector![3.0, 4.0]);
    for groups in [Groups::Size(2_usize), Groups::Labels(vec![7_i64, 7])] {
        model.groups = Some(groups);
        let problem = recovery::Problem::from_measurements(identity(), y(), model.clone())?;
        let solution = recovered(problem.with_true_signal(y())?.with_names(&["a".to_owned(), "b".to_owned()]));
        assert_all_near(solution.signal.as_slice(), &[2.4, 3.2]);
        assert_near(solution.selected.unwrap()["b"], 3.2);
    }
    model.groups = None;
    for penalties in [Penalties::Count(2_usize), Penalties::List(vec![2.0, 1.0])] {
        model.path = Some(penalties);
        let solution = recovered(recovery::Problem::from_measurements(identity(), y(), model.clone()));
        let Trace { penalties, residual_norms, support_sizes, intercepts, signals, signals_imag, .. } =
            solution.path.unwrap();
        assert_eq!(penalties.len(), 2);
        let _: ([Vec<f64>; 3], Vec<usize>, [Vec<Vec<f64>>; 2]) =
            ([penalties, residual_norms, intercepts], support_sizes, [signals, signals_imag]);
    }
    Ok(())
}

#[test]
fn signals_and_operators() -> Result<()> {
    let mut model = recovery::Model::new(Formulation::Penalty(1e-6));
    let spike = Signal::series(dvector![0.5, 0.5, 0.5, 0.5]).with_imaginary(&Signal::series(DVector::zeros(4)))?;
    let spectrum = Sensing::spectrum(vec![0, 1, 2, 3], 4).of_real_signal();
    let solution = recovered(recovery::Problem::from_measurements(spectrum, spike, model.clone()));
    assert_all_near(solution.signal.as_slice(), &[1.0, 0.0, 0.0, 0.0]);

    let square = || Sensing::dense(DMatrix::identity(4, 4));
    let _: [Sensing; 2] = [square().with_imaginary(square()), square().of_image((2, 2))];
    let _: Signal = Signal::channels(dmatrix![1.0, 2.0; 3.0, 4.0]);
    let blur = Sensing::blur(&dmatrix![1.0], (2, 2)).with_origin(&[0, 0]).with_edges(Edges::Wrap);
    let image = Signal::image(vec![dmatrix![1.0, 2.0; 3.0, 4.0]])?;
    let solution = recovered(recovery::Problem::from_measurements(blur, image, model.clone()));
    assert_eq!(solution.shape, vec![2_usize, 2]);

    model.basis = Some(Basis::Tv);
    let solution = recovered(recovery::Problem::from_samples(Signal::series(dvector![1.0, f64::NAN, 1.0, 2.0]), model));
    assert_near(solution.filled.as_ref().unwrap()[1], 1.0);
    let recovery::Solution { signal_imag, filled, filled_imag, coefficients_imag, .. } = solution.clone();
    let _: [Option<DVector<f64>>; 4] = [signal_imag, filled, filled_imag, coefficients_imag];
    let _: ([Option<f64>; 2], Vec<f64>, Option<usize>) =
        ([solution.psnr, solution.ssim], solution.intercepts, solution.window);
    let _: Option<(Option<f64>, Option<f64>)> =
        solution.cross_validation.map(|chosen| (chosen.linear_error, chosen.bases.get(&Basis::Tv).copied()));
    Ok(())
}

#[test]
fn sparse_and_indexed_inequalities() -> Result<()> {
    let (row, total) = (CscMatrix::from(&dmatrix![1.0, 1.0]), dvector![1.0]);
    let (min, max) = (DVector::zeros(2), DVector::repeat(2, f64::INFINITY));
    let mut settings = Settings::default();
    settings.starts = 2;
    let operators = [
        Operator::sparse(CscMatrix::identity(2), &dvector![-1.0, -1.0])?,
        Operator::indexed(&["x"], &["x[i] - 1"], 2)?,
    ];
    let sets = [
        Set::sparse_polyhedron(Some((&row, &total)), None, &min, &max)?,
        Set::sparse_polyhedron(None, Some((&row, &total)), &min, &max)?,
    ];
    for (operator, set) in operators.into_iter().zip(sets) {
        let found = vi::Problem::new(operator, set)?.solve(&settings)?;
        let optima: Vec<vi::Optimum> = found.optima.unwrap();
        let (solution, _): (&DVector<f64>, usize) = (&optima[0].solution, optima[0].count);
        assert_all_near(solution.as_slice(), &[0.5, 0.5]);
        let Multipliers { inequalities, equalities, min, max, .. } = found.multipliers.unwrap();
        assert_near(inequalities.iter().chain(&equalities).sum::<f64>().abs(), 0.5);
        let _: [Vec<f64>; 4] = [inequalities, equalities, min, max];
    }
    Ok(())
}

#[test]
fn arrays_and_files() -> Result<()> {
    let array = || Array::from(dmatrix![1.0, 2.0]);
    let _: [Array; 4] = [
        Array::from(CscMatrix::identity(2)),
        array().with_imaginary(array())?,
        array().with_channel(dmatrix![3.0, 4.0])?,
        array().with_headings(vec!["a".to_owned(), "b".to_owned()])?,
    ];
    let _: Vec<String> = array().warnings();
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("y.csv");
    std::fs::write(&file, "1\n2\n").unwrap();
    let ComplexArray { real, imag, .. } = data::read_complex(&file)?;
    let (real, imag): (Array, Option<Array>) = (real, imag);
    assert!(real.shape() == (2, 1) && imag.is_none());
    let channels: Vec<Array> = data::read_channels(&file)?;
    assert_eq!(channels.len(), 1);
    Ok(())
}

#[test]
fn jobs_with_inputs_and_parameters() -> Result<()> {
    let mut inputs = Inputs::default();
    inputs.add_operator("A", Sensing::dense(DMatrix::identity(2, 2)));
    inputs.add_array("y", Array::from(dmatrix![3.0; 0.5]));
    let spec = Spec::parse("kind = 'recovery'\ndata = { matrix = 'A', measurements = 'y' }\nmodel.penalty = 1")?;
    let outcome: Outcome = spec.build_from(inputs)?.solve()?;
    assert!(matches!(outcome.answer, Answer::Recovery(found) if (found.signal[0] - 2.0).abs() < 1e-3));

    let spec = Spec::parse(
        "kind = 'control'
        horizon = 1
        parameters = { mass = 1 }
        states.x = { initial = 1, final = 0, rate = 'u / mass' }
        controls.u = {}
        minimize.running = 'u^2'",
    )?;
    let mut job: Job = spec.build_adjustable(Inputs::default())?;
    let first = job.solve()?;
    job.start_from(Some(&first))?;
    job.set_parameters(&[("mass", &[2.0])])?;
    let problem: Option<&mut control::Problem> = job.control();
    problem.unwrap().set_initial_state(&dvector![3.0])?;
    assert!(matches!(job.solve()?.answer, Answer::Control(found) if (found.objective - 36.0).abs() < 1e-3));
    job.start_from(None)
}
