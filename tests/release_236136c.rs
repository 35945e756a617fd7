//! Every public item of release 236136c, used as another crate would use it.
//!
//! This file never changes: a new release adds a new file. If it stops compiling or passing, callers break too.
//! So it asserts only what must hold for ever, and never an iteration count, a message's wording or exact digits.

// Signatures are spelled out in full, and an item that is deprecated later must still work.
#![allow(clippy::type_complexity, deprecated)]

use std::fmt::{Debug, Display};
use std::fs;
use std::ops::{Add, Div, Index, Mul, Neg, Sub};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use extragrad::control::{self, Expr, Grid, Horizon, Refined, Replay, Scheme, Series};
use extragrad::data::{self, Array};
use extragrad::methods::{Corrector, Inertia, Method, Outer, Parameter, Point, StepRule};
use extragrad::nalgebra::{DMatrix, DVector, dmatrix, dvector};
use extragrad::nalgebra_sparse::CscMatrix;
use extragrad::recovery::{self, Basis, CrossValidation, Formulation, Sensing, Synthetic};
use extragrad::spec::{Answer, Job, Outcome, Spec};
use extragrad::vi::{self, Operator, Set};
use extragrad::{Error, ErrorKind, LinearOperator, Progress, Result, Run, Seconds, Settings, Status, Stop};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::json;

// Each of these compiles only for a type that has the traits.
fn is_send<T: Send + 'static>() {}
fn is_shared<T: Send + Sync + 'static>() {}
fn is_cloned<T: Clone + Send + Sync + 'static>() {}
fn is_value<T: Clone + Debug + Send + Sync + 'static>() {}
fn is_copied<T: Copy + Debug + Send + Sync + 'static>() {}
fn is_choice<T: Copy + Debug + Eq + Send + Sync + 'static>() {}
fn has_default<T: Default>() {}
fn has_display<T: Display>() {}
fn has_partial_eq<T: PartialEq>() {}
fn has_serialize<T: Serialize>() {}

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
fn assert_refused<T>(result: Result<T>, kind: ErrorKind) {
    assert_eq!(result.err().map(|error| error.kind()), Some(kind));
}

/// The names are those in saved specs and results.
#[track_caller]
fn assert_saved_as<T: Serialize + DeserializeOwned + Debug + PartialEq>(value: T, name: &str) {
    assert_eq!(serde_json::to_value(&value).unwrap(), json!(name));
    assert_eq!(serde_json::from_value::<T>(json!(name)).unwrap(), value);
}

fn settings_with(change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = Settings::default();
    change(&mut settings);
    settings
}

/// A strongly monotone problem whose solution is [`ROOT`].
fn easy_inequality() -> Result<vi::Problem> {
    vi::Problem::new(Operator::affine(dmatrix![2.0, 1.0; -1.0, 2.0], &dvector![-4.0, -3.0])?, Set::whole(2))
}

const ROOT: [f64; 2] = [1.0, 2.0];

#[test]
fn errors() {
    fn is_error<T: std::error::Error + Debug + Display + Send + Sync + 'static>() {}
    is_error::<Error>();
    is_choice::<ErrorKind>();
    let _: fn(&Error) -> ErrorKind = Error::kind;
    let _: fn(&Error) -> Option<(usize, usize)> = Error::position;

    let result: std::result::Result<Spec, Error> = Spec::parse("kind = 'vi'\nname = = 1");
    let error = result.unwrap_err();
    assert_eq!(error.kind(), ErrorKind::Syntax);
    assert!(matches!(error.position(), Some((2, 1..))));
    assert!(!error.to_string().is_empty());

    let folder = tempfile::tempdir().unwrap();
    assert_refused(Set::simplex(2, -1.0), ErrorKind::Invalid);
    assert_refused(data::from_bytes(b"a,b\n1,2\n", Some("absent")), ErrorKind::Data);
    assert_refused(Synthetic::new((1, usize::MAX), 1, 0.0, 1), ErrorKind::Limit);
    assert_refused(Spec::load(folder.path().join("absent.toml")), ErrorKind::Io);
}

#[test]
fn settings() -> Result<()> {
    is_cloned::<Settings>();
    is_choice::<Stop>();
    assert_eq!(Stop::default(), Stop::Residual);
    for (stop, name) in [(Stop::Residual, "residual"), (Stop::Step, "step"), (Stop::Predictor, "predictor")] {
        assert_saved_as(stop, name);
    }

    let Settings {
        method,
        tolerance,
        max_iterations,
        max_seconds,
        stop,
        start,
        random_start,
        previous,
        observer,
        interrupt,
        ..
    } = Settings::default();
    let _: Option<Method> = method;
    let _: (f64, usize, f64, Stop) = (tolerance, max_iterations, max_seconds, stop);
    let _: (Option<Vec<f64>>, Option<u64>, Option<Vec<f64>>) = (start, random_start, previous);
    let _: Option<Arc<dyn Fn(&Progress) + Send + Sync>> = observer;
    let _: Option<Arc<AtomicBool>> = interrupt;

    let (method, observed) = (Method::named("extragradient")?, Arc::new(AtomicBool::new(false)));
    let flag = Arc::clone(&observed);
    let mut settings = settings_with(|settings| {
        settings.method = Some(method);
        settings.tolerance = 1e-7;
        settings.max_iterations = 100_000;
        settings.max_seconds = 600.0;
        settings.start = Some(vec![5.0, -5.0]);
        settings.random_start = Some(1);
        settings.previous = Some(vec![4.0, -4.0]);
        settings.observer = Some(Arc::new(move |_: &Progress| flag.store(true, Ordering::Relaxed)));
    });
    let mut problem = easy_inequality()?;
    for stop in [Stop::Step, Stop::Predictor, Stop::Residual] {
        settings.stop = stop;
        let found = problem.solve(&settings)?;
        assert!(found.run.status.is_success());
        assert_all_near(found.solution.as_slice(), &ROOT);
    }
    assert!(observed.load(Ordering::Relaxed));

    settings.max_iterations = 1;
    assert_eq!(problem.solve(&settings)?.run.status, Status::IterationLimit);
    settings.tolerance = 0.0;
    assert_eq!(problem.solve(&settings)?.run.status, Status::Completed);
    (settings.tolerance, settings.max_iterations) = (1e-7, 100_000);
    settings.interrupt = Some(Arc::new(AtomicBool::new(true)));
    assert_eq!(problem.solve(&settings)?.run.status, Status::Interrupted);
    assert_refused(problem.solve(&settings_with(|settings| settings.tolerance = -1.0)), ErrorKind::Invalid);
    Ok(())
}

#[test]
fn runs_and_statuses() -> Result<()> {
    is_choice::<Status>();
    has_display::<Status>();
    is_value::<Run>();
    has_serialize::<Run>();
    is_copied::<Progress>();
    has_partial_eq::<Progress>();
    has_serialize::<Progress>();
    is_copied::<Seconds>();
    has_default::<Seconds>();
    has_serialize::<Seconds>();
    let _: fn(Status) -> bool = Status::is_success;

    for (status, name, is_success) in [
        (Status::Converged, "converged", true),
        (Status::Completed, "completed", true),
        (Status::IterationLimit, "iteration_limit", false),
        (Status::TimeLimit, "time_limit", false),
        (Status::Stalled, "stalled", false),
        (Status::Infeasible, "infeasible", false),
        (Status::Diverged, "diverged", false),
        (Status::Interrupted, "interrupted", false),
    ] {
        assert_saved_as(status, name);
        assert_eq!(status.is_success(), is_success);
    }

    let run: Run = easy_inequality()?.solve(&Settings::default())?.run;
    let Run { status, message, method, iterations, evaluations, residual, seconds, warnings, history, .. } = run;
    let _: (Status, String, String) = (status, message, method);
    let _: (usize, usize, f64) = (iterations, evaluations, residual);
    let _: (Seconds, Vec<String>, &Vec<Progress>) = (seconds, warnings, &history);
    assert_eq!(status, Status::Converged);
    assert_near(residual, 0.0);
    let times: [f64; 3] = [seconds.setup, seconds.solve, seconds.verify];
    assert!(times.iter().all(|&time| time >= 0.0));
    for Progress { iteration, evaluations, residual, objective, movement, .. } in history {
        let _: (usize, usize, f64) = (iteration, evaluations, residual);
        let _: (Option<f64>, Option<f64>) = (objective, movement);
    }
    Ok(())
}

#[test]
fn methods() -> Result<()> {
    fn is_parsed_and_ordered<T: FromStr<Err = Error> + Ord>() {}
    is_parsed_and_ordered::<Parameter>();
    is_choice::<Parameter>();
    is_choice::<Inertia>();
    is_choice::<StepRule>();
    is_choice::<Corrector>();
    is_choice::<Outer>();
    is_choice::<Point>();
    is_cloned::<Method>();
    has_display::<Method>();
    let _: fn(Parameter) -> &'static str = Parameter::name;
    let _: fn(&str) -> Result<Method> = Method::named;
    let _: fn(&str, Inertia, StepRule, Corrector, Outer) -> Method = Method::compose;
    let _: fn(Method, Parameter, f64) -> Method = Method::with;
    let _: fn(Method, Parameter, fn(f64) -> f64) -> Method = Method::with_sequence;
    let _: fn(&Method) -> &str = Method::name;
    let _: fn(&Method) -> Vec<Parameter> = Method::parameters;
    let _: fn(&Method) -> bool = Method::takes_map;

    for (parameter, name) in [
        (Parameter::Step, "step"),
        (Parameter::Safety, "safety"),
        (Parameter::StepGrowth, "step_growth"),
        (Parameter::Backtrack, "backtrack"),
        (Parameter::Inertia, "inertia"),
        (Parameter::InertiaBudget, "inertia_budget"),
        (Parameter::Anchor, "anchor"),
        (Parameter::Contraction, "contraction"),
        (Parameter::Mix, "mix"),
        (Parameter::PredictorScale, "predictor_scale"),
        (Parameter::CorrectorScale, "corrector_scale"),
        (Parameter::Relaxation, "relaxation"),
        (Parameter::ViscosityScale, "viscosity_scale"),
        (Parameter::Damping, "damping"),
        (Parameter::Memory, "memory"),
    ] {
        assert_eq!(parameter.name(), name);
        assert_eq!(name.parse::<Parameter>()?, parameter);
    }
    assert_refused("no such parameter".parse::<Parameter>(), ErrorKind::Invalid);
    assert_refused(Method::named("no such method"), ErrorKind::Invalid);

    let _: [Inertia; 4] = [Inertia::Absent, Inertia::Given, Inertia::Capped, Inertia::Alternated];
    let _: [StepRule; 5] =
        [StepRule::Fixed, StepRule::Armijo, StepRule::Ratio, StepRule::Additive, StepRule::Multiplicative];
    let _: [Corrector; 8] = [
        Corrector::Skipped,
        Corrector::Reproject,
        Corrector::HalfSpace,
        Corrector::Forward,
        Corrector::ContractExact,
        Corrector::ContractBound,
        Corrector::HalfSpaceExact,
        Corrector::HalfSpaceBound,
    ];
    let _: [Point; 4] = [Point::W, Point::X, Point::Z, Point::First];
    let _: [fn(Point) -> Outer; 4] = [Outer::Mann, Outer::Viscosity, Outer::MappedViscosity, Outer::Memory];
    let _: [Outer; 8] = [
        Outer::Plain,
        Outer::Relaxed,
        Outer::DampedViscosity,
        Outer::InnerViscosity,
        Outer::MappedMann,
        Outer::Averaged,
        Outer::Halpern,
        Outer::RelaxedHalpern,
    ];

    // Later releases may add to these names.
    let names = "xtl-3.1 xtl-3.2 tq-3.1 tq-3.2 tq-3.3 tq-3.4 uam-3.1 uam-4.6 tcy-3.1 tcy-3.2 tcy-3.3 tcy-3.4 \
        ztc-3.1 ztc-3.2 ztc-4.1 ztc-4.2 projected-gradient extragradient subgradient-extragradient tseng \
        projection-contraction msegm nt cgr ks tzl-3.1 tzl-3.2 th-3.1 th-3.2 tg-3.1 tg-3.2 gtt-3.1 gtt-3.2 \
        tq-tseng cdp cwc cpy-1 cpy-2";
    let published: Vec<Method> = Method::published().collect();
    for name in names.split_whitespace() {
        assert_eq!(Method::named(name)?.name(), name);
        assert!(published.iter().any(|method| method.name() == name), "{name}");
    }
    assert!(Method::named("xtl-3.1")?.takes_map());

    let anchor = 1e-10;
    let own = Method::compose("own", Inertia::Capped, StepRule::Ratio, Corrector::Forward, Outer::Viscosity(Point::Z))
        .with(Parameter::Safety, 0.5)
        .with_sequence(Parameter::Anchor, move |n: f64| anchor / (n + 1.0));
    assert!(own.parameters().contains(&Parameter::Safety));
    let found = easy_inequality()?.solve(&settings_with(|settings| settings.method = Some(own)))?;
    assert_eq!((found.run.status, found.run.method.as_str()), (Status::Converged, "own"));
    assert_all_near(found.solution.as_slice(), &ROOT);
    Ok(())
}

#[test]
fn vi_sets() -> Result<()> {
    is_send::<Set>();
    let _: fn(usize) -> Set = Set::whole;
    let _: fn(&DVector<f64>, &DVector<f64>) -> Result<Set> = Set::bounds;
    let _: fn(&DVector<f64>, f64) -> Result<Set> = Set::ball;
    let _: [fn(usize, f64) -> Result<Set>; 2] = [Set::l1_ball, Set::simplex];
    let _: fn(&DMatrix<f64>, &DVector<f64>, &DVector<f64>, &DVector<f64>) -> Result<Set> = Set::polyhedron;
    let _: fn(Vec<Set>) -> Set = Set::product;
    let _: fn(usize, Box<dyn FnMut(&mut [f64]) + Send>) -> Set = Set::custom;
    let _: fn(&Set) -> usize = Set::size;
    let _: fn(&mut Set, &mut [f64]) = Set::project;

    let (zero, endless) = (dvector![0.0, 0.0], dvector![f64::INFINITY, f64::INFINITY]);
    for (mut set, nearest) in [
        (Set::whole(2), [3.0, 4.0]),
        (Set::bounds(&zero, &dvector![1.0, f64::INFINITY])?, [1.0, 4.0]),
        (Set::ball(&zero, 1.0)?, [0.6, 0.8]),
        (Set::l1_ball(2, 3.0)?, [1.0, 2.0]),
        (Set::simplex(2, 9.0)?, [4.0, 5.0]),
        (Set::polyhedron(&dmatrix![1.0, 1.0], &dvector![5.0], &zero, &endless)?, [2.0, 3.0]),
        (Set::product(vec![Set::whole(1), Set::l1_ball(1, 1.0)?]), [3.0, 1.0]),
        (Set::custom(2, |x| x[0] = 0.0), [0.0, 4.0]),
    ] {
        let mut point = [3.0, 4.0];
        assert_eq!(set.size(), 2);
        set.project(&mut point);
        assert_all_near(&point, &nearest);
    }
    assert_refused(Set::bounds(&dvector![1.0, 1.0], &zero), ErrorKind::Invalid);
    Ok(())
}

#[test]
fn vi_problems() -> Result<()> {
    use vi::{Problem, Solution};
    is_send::<Operator>();
    is_send::<Problem>();
    is_value::<Solution>();
    has_serialize::<Solution>();
    let _: fn(DMatrix<f64>, &DVector<f64>) -> Result<Operator> = Operator::affine;
    let _: fn(&[&str], &[&str]) -> Result<Operator> = Operator::expressions;
    let _: fn(usize, Box<dyn FnMut(&[f64], &mut [f64]) + Send>) -> Operator = Operator::function;
    let _: fn(Operator, Set) -> Result<Problem> = Problem::new;
    let _: fn(fn(&[f64], &[f64], &mut [f64]), Set) -> Result<Problem> = Problem::bifunction;
    let _: fn(&DMatrix<f64>, &DMatrix<f64>, &DVector<f64>, Set) -> Result<Problem> = Problem::equilibrium;
    let _: fn(Problem, Operator) -> Result<Problem> = Problem::with_fixed_point;
    let _: fn(&mut Problem, &Settings) -> Result<Solution> = Problem::solve;

    // It changes a `Cell` that it owns, so it is no more than `FnMut`, and is neither `Copy` nor `Sync`.
    let mut calls = std::cell::Cell::new(0_u64);
    let gradient = move |_: &[f64], y: &[f64], out: &mut [f64]| {
        *calls.get_mut() += 1;
        out.copy_from_slice(&[y[0] - 1.0, y[1] - 2.0]);
    };
    let shifted = Operator::function(2, |x, out| out.copy_from_slice(&[x[0] - 1.0, x[1] - 2.0]));
    let identity = DMatrix::identity(2, 2);
    for mut problem in [
        easy_inequality()?,
        Problem::new(shifted, Set::whole(2))?,
        Problem::new(Operator::expressions(&["a", "b"], &["a + a^3 - 2", "b - 2"])?, Set::whole(2))?,
        Problem::bifunction(gradient, Set::whole(2))?,
        Problem::equilibrium(&identity, &identity, &dvector![-2.0, -4.0], Set::whole(2))?,
        easy_inequality()?.with_fixed_point(Operator::affine(&identity * 0.5, &dvector![0.5, 1.0])?)?,
    ] {
        let Solution { run, solution, iterate, .. } = problem.solve(&Settings::default())?;
        let _: (&Run, &DVector<f64>, &DVector<f64>) = (&run, &solution, &iterate);
        assert_eq!((run.status, iterate.len()), (Status::Converged, 2));
        assert_all_near(solution.as_slice(), &ROOT);
    }
    assert_refused(Problem::new(Operator::affine(identity, &dvector![0.0, 0.0])?, Set::whole(3)), ErrorKind::Invalid);
    assert_refused(Operator::expressions(&["a"], &["(a +"]), ErrorKind::Syntax);
    Ok(())
}

/// Every operator and function on `a` = 0.5 and `b` = 2, each with its value.
fn formulas<'g>(a: Expr<'g>, b: Expr<'g>) -> Vec<(Expr<'g>, f64)> {
    fn has_operators<L, R, O>()
    where
        L: Add<R, Output = O> + Sub<R, Output = O> + Mul<R, Output = O> + Div<R, Output = O>,
    {
    }
    fn is_symbol<T: Copy + Debug + Neg<Output = T>>() {}
    has_operators::<Expr<'g>, Expr<'g>, Expr<'g>>();
    has_operators::<Expr<'g>, f64, Expr<'g>>();
    has_operators::<f64, Expr<'g>, Expr<'g>>();
    is_symbol::<Expr<'g>>();
    let _: fn(Expr<'g>, f64) -> Expr<'g> = Expr::powf;
    let unary: [(fn(Expr<'g>) -> Expr<'g>, fn(f64) -> f64); 13] = [
        (Expr::abs, f64::abs),
        (Expr::sqrt, f64::sqrt),
        (Expr::exp, f64::exp),
        (Expr::ln, f64::ln),
        (Expr::sin, f64::sin),
        (Expr::cos, f64::cos),
        (Expr::tan, f64::tan),
        (Expr::asin, f64::asin),
        (Expr::acos, f64::acos),
        (Expr::atan, f64::atan),
        (Expr::sinh, f64::sinh),
        (Expr::cosh, f64::cosh),
        (Expr::tanh, f64::tanh),
    ];
    let binary: [(fn(Expr<'g>, Expr<'g>) -> Expr<'g>, fn(f64, f64) -> f64); 4] =
        [(Expr::pow, f64::powf), (Expr::atan2, f64::atan2), (Expr::min, f64::min), (Expr::max, f64::max)];

    let mut all = vec![(-a, -0.5), (a.powf(3.0), 0.125)];
    all.extend([(a + b, 2.5), (a - b, -1.5), (a * b, 1.0), (a / b, 0.25)]);
    all.extend([(a + 4.0, 4.5), (a - 4.0, -3.5), (a * 4.0, 2.0), (a / 4.0, 0.125)]);
    all.extend([(3.0 + a, 3.5), (3.0 - a, 2.5), (3.0 * a, 1.5), (3.0 / a, 6.0)]);
    for (symbolic, numeric) in unary {
        all.push((symbolic(a), numeric(0.5)));
    }
    for (symbolic, numeric) in binary {
        all.push((symbolic(a, b), numeric(0.5, 2.0)));
    }
    all
}

#[test]
fn control_expressions() -> Result<()> {
    // A state that starts at zero and has a constant rate ends at that rate.
    let model = control::Model::default();
    let formulas = formulas(model.parameter("a", 0.5), model.constant(2.0));
    for (k, &(formula, _)) in formulas.iter().enumerate() {
        model.rate(model.state(&format!("x{k}"), 0.0), formula);
    }
    let push = model.control("push");
    model.rate(model.state("moved", 0.0), push).running_cost((push - 1.0).powf(2.0));
    let solution = model.compile(Horizon::fixed(1.0), Grid::new(2, Scheme::Euler))?.solve(&Settings::default())?;
    for (k, &(_, value)) in formulas.iter().enumerate() {
        assert_near(solution.states[format!("x{k}").as_str()][2], value);
    }
    Ok(())
}

#[test]
fn control_signatures() {
    use control::{Model, Problem, Solution};
    fn is_series<T: for<'a> Index<&'a str, Output = [f64]> + Default + PartialEq + Serialize + DeserializeOwned>() {}
    is_series::<Series>();
    is_value::<Series>();
    is_send::<Model>();
    is_send::<Problem>();
    is_choice::<Scheme>();
    is_copied::<Grid>();
    is_copied::<Horizon>();
    is_value::<Solution>();
    has_serialize::<Solution>();
    is_copied::<Replay>();
    has_default::<Replay>();
    has_serialize::<Replay>();
    is_value::<Refined>();
    has_serialize::<Refined>();

    let _: fn() -> Model = Model::new;
    let _: [for<'m> fn(&'m Model, &str, f64) -> Expr<'m>; 2] = [Model::state, Model::parameter];
    let _: for<'m> fn(&'m Model, &str) -> Expr<'m> = Model::control;
    let _: fn(&Model, f64) -> Expr<'_> = Model::constant;
    let _: [fn(&Model) -> Expr<'_>; 2] = [Model::time, Model::final_time];
    let _: [for<'m> fn(&'m Model, Expr<'_>, Expr<'_>) -> &'m Model; 2] = [Model::rate, Model::guess];
    let _: for<'m> fn(&'m Model, Expr<'_>, f64) -> &'m Model = Model::target;
    let _: for<'m> fn(&'m Model, Expr<'_>, f64, f64) -> &'m Model = Model::bounds;
    let _: for<'m> fn(&'m Model, Expr<'_>, &str) -> &'m Model = Model::unit;
    let _: [for<'m> fn(&'m Model, Expr<'_>) -> &'m Model; 2] = [Model::terminal_cost, Model::running_cost];
    let _: fn(&Model) -> &Model = Model::maximize;
    let _: [for<'m> fn(&'m Model, &str, Expr<'_>) -> &'m Model; 3] =
        [Model::path_inequality, Model::terminal_inequality, Model::terminal_equality];
    let _: fn(&Model, Horizon, Grid) -> Result<Problem> = Model::compile;

    let _: fn(&mut Problem, &DVector<f64>) -> Result<()> = Problem::set_initial_state;
    let _: fn(&mut Problem, &str, f64) -> Result<()> = Problem::set_parameter;
    let _: fn(&mut Problem, &Solution) = Problem::warm_start;
    let _: fn(&mut Problem, bool) = Problem::set_verification;
    let _: fn(&Problem) -> usize = Problem::unknowns;
    let _: fn(&mut Problem, &Settings) -> Result<Solution> = Problem::solve;

    let _: fn(f64) -> Horizon = Horizon::fixed;
    let _: fn(f64, f64, f64) -> Horizon = Horizon::free;
    let _: fn(usize, Scheme) -> Grid = Grid::new;
    let _: for<'s> fn(&'s Series, &str) -> Option<&'s [f64]> = Series::get;
    let _: fn(&Series) -> DMatrix<f64> = Series::to_matrix;

    let Grid { steps, scheme, accuracy, .. } = Grid::default();
    let _: (usize, Scheme, Option<f64>) = (steps, scheme, accuracy);
    assert_eq!(Scheme::default(), Scheme::Rk4);
    assert_saved_as(Scheme::Euler, "euler");
    assert_saved_as(Scheme::Rk4, "rk4");
}

#[test]
fn control_in_least_time() -> Result<()> {
    // From rest to rest over a distance of 1: full thrust until t = 1, then full braking until t = 2.
    let model = control::Model::new();
    let (position, velocity) = (model.state("position", 0.0), model.state("velocity", 0.0));
    let thrust = model.control("thrust");
    model.rate(position, velocity).target(position, 1.0).unit(position, "m");
    model.rate(velocity, thrust).terminal_equality("rest", velocity);
    model.bounds(thrust, -1.0, 1.0).guess(thrust, 1.0 - model.time()).terminal_cost(model.final_time());
    let mut grid = Grid::default();
    (grid.steps, grid.scheme, grid.accuracy) = (20, Scheme::Rk4, None);
    let solution = model.compile(Horizon::free(0.1, 10.0, 1.5), grid)?.solve(&Settings::default())?;

    let control::Solution { run, objective, final_time, violation, replay, refined, time, .. } = solution.clone();
    let _: (&Run, &Option<Replay>, &Option<Refined>, &Vec<f64>) = (&run, &replay, &refined, &time);
    assert_eq!((run.status, time.len()), (Status::Converged, 21));
    assert_all_near(&[objective, final_time, violation], &[2.0, 2.0, 0.0]);
    let Replay { objective, max_state_error, violation, relative_error, .. } = replay.unwrap();
    assert_all_near(&[objective, max_state_error, violation, relative_error], &[2.0, 0.0, 0.0, 0.0]);
    let Refined { objective, final_time, switches, .. } = refined.unwrap();
    let switches: Series = switches;
    assert_all_near(&[objective, final_time], &[2.0, 2.0]);
    assert_all_near(&switches["thrust"], &[1.0]);

    let control::Solution { states, controls, costates, multipliers, .. } = solution;
    let _: [&Series; 4] = [&states, &controls, &costates, &multipliers];
    let lists: Vec<(&str, &[f64])> = states.iter().collect();
    assert_eq!(lists, [("position", &states["position"]), ("velocity", &states["velocity"])]);
    assert_near(states["position"][20], 1.0);
    assert_eq!(states.to_matrix().shape(), (2, 21));
    assert_eq!((controls["thrust"].len(), costates["position"].len(), multipliers["rest"].len()), (20, 21, 1));
    assert!(states.get("position").is_some() && states.get("absent").is_none());
    Ok(())
}

#[test]
fn control_solved_again() -> Result<()> {
    // The best u for price·x(1) − ∫ u²/2, where x′ = u, is the price, as far as the constraints allow.
    let model = control::Model::new();
    let (x, u, price) = (model.state("x", 0.0), model.control("u"), model.parameter("price", 1.0));
    model.rate(x, u).terminal_cost(price * x).running_cost(-0.5 * u * u).maximize();
    model.path_inequality("speed", u - 2.0).terminal_inequality("wall", x - 3.0);
    let mut problem = model.compile(Horizon::fixed(1.0), Grid::new(10, Scheme::Rk4))?;
    assert_eq!(problem.unknowns(), 10);
    let first = problem.solve(&Settings::default())?;
    assert_eq!(first.run.status, Status::Converged);
    assert_near(first.objective, 0.5);

    problem.warm_start(&first);
    problem.set_verification(false);
    problem.set_parameter("price", 5.0)?;
    let limited = problem.solve(&Settings::default())?;
    assert!(limited.replay.is_none());
    assert_all_near(&limited.controls["u"], &[2.0; 10]);
    problem.set_initial_state(&dvector![2.5])?;
    assert_all_near(&problem.solve(&Settings::default())?.controls["u"], &[0.5; 10]);

    assert_refused(problem.set_parameter("absent", 1.0), ErrorKind::Invalid);
    assert_refused(problem.set_initial_state(&dvector![1.0, 2.0]), ErrorKind::Invalid);
    assert_refused(model.compile(Horizon::fixed(-1.0), Grid::default()), ErrorKind::Invalid);
    Ok(())
}

/// The identity, with only the methods that the trait requires. The `Cell` keeps it from being `Sync`.
struct Identity(std::cell::Cell<usize>);

impl LinearOperator for Identity {
    fn shape(&self) -> (usize, usize) {
        (self.0.get(), self.0.get())
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        out.copy_from_slice(x);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        out.copy_from_slice(r);
    }
}

/// The identity, with the optional method too.
struct IdentityWithProducts(Identity);

impl LinearOperator for IdentityWithProducts {
    fn shape(&self) -> (usize, usize) {
        self.0.shape()
    }

    fn apply(&mut self, x: &[f64], out: &mut [f64]) {
        self.0.apply(x, out);
    }

    fn apply_adjoint(&mut self, r: &[f64], out: &mut [f64]) {
        self.0.apply_adjoint(r, out);
    }

    fn column_product(&mut self, i: usize, j: usize) -> Option<f64> {
        Some(if i == j { 1.0 } else { 0.0 })
    }
}

#[test]
fn recovery_signatures() {
    use recovery::{Model, Problem, Solution};
    is_send::<Box<dyn LinearOperator>>();
    is_send::<Sensing>();
    is_send::<Problem>();
    is_choice::<Basis>();
    is_copied::<Formulation>();
    is_value::<Model>();
    is_value::<Synthetic>();
    is_value::<recovery::Path>();
    is_value::<Solution>();
    has_serialize::<Solution>();
    is_value::<CrossValidation>();
    has_serialize::<CrossValidation>();

    let _: fn(DMatrix<f64>) -> Sensing = Sensing::dense;
    let _: fn(CscMatrix<f64>) -> Sensing = Sensing::sparse;
    let _: fn(&DVector<f64>, usize) -> Sensing = Sensing::convolution;
    let _: fn(Vec<usize>, usize) -> Sensing = Sensing::samples;
    let _: fn(Box<Identity>) -> Sensing = Sensing::custom;
    let _: fn(&Sensing) -> (usize, usize) = Sensing::shape;
    let _: [fn(f64) -> Formulation; 3] = [Formulation::Radius, Formulation::Penalty, Formulation::Noise];
    let _: fn(Formulation) -> Model = Model::new;
    let _: fn(Sensing, DVector<f64>, Model) -> Result<Problem> = Problem::new;
    let _: fn(Problem, DVector<f64>) -> Result<Problem> = Problem::with_truth;
    let _: fn(&mut Problem, Formulation) -> Result<()> = Problem::set_formulation;
    let _: fn(&mut Problem, &Solution) = Problem::warm_start;
    let _: fn(&mut Problem, &Settings) -> Result<Solution> = Problem::solve;
    let _: fn(&mut Problem) -> Result<f64> = Problem::largest_penalty;
    let _: fn(&mut Problem, &[f64], &Settings) -> Result<recovery::Path> = Problem::path;
    let _: fn((usize, usize), usize, f64, u64) -> Result<Synthetic> = Synthetic::new;
    let _: fn(Synthetic, Model) -> Result<Problem> = Synthetic::into_problem;

    let Model { formulation, basis, nonnegative, weights, debias, intercept, standardize, .. } = Model::default();
    let _: (Formulation, Option<Basis>, &Option<DVector<f64>>) = (formulation, basis, &weights);
    assert!(basis.is_none() && weights.is_none());
    assert_eq!([nonnegative, debias, intercept, standardize], [false; 4]);
    assert_eq!([formulation, Formulation::default()], [Formulation::CrossValidated; 2]);
    for (basis, name) in [(Basis::Dct, "dct"), (Basis::Haar, "haar"), (Basis::Db4, "db4")] {
        assert_saved_as(basis, name);
    }
}

#[test]
fn recovery_by_thresholding() -> Result<()> {
    use recovery::{Model, Problem, Solution};
    // Through the identity, a penalty of 1 moves each measurement towards zero by 1.
    let (y, shrunk) = (dvector![3.0, -2.0, 0.5, 0.0], [2.0, -1.0, 0.0, 0.0]);
    let (settings, model) = (Settings::default(), Model::new(Formulation::Penalty(1.0)));
    let identity = || Sensing::dense(DMatrix::identity(4, 4));
    let boxed: Box<dyn LinearOperator> = Box::new(IdentityWithProducts(Identity(4.into())));
    assert_eq!(Identity(4.into()).column_product(0, 0), None);
    for sensing in [
        identity(),
        Sensing::sparse(CscMatrix::identity(4)),
        Sensing::convolution(&dvector![0.0, 1.0, 0.0], 4),
        Sensing::samples(vec![0, 1, 2, 3], 4),
        Sensing::custom(Identity(4.into())),
        Sensing::custom(boxed),
    ] {
        assert_eq!(sensing.shape(), (4, 4));
        assert_all_near(Problem::new(sensing, y.clone(), model.clone())?.solve(&settings)?.signal.as_slice(), &shrunk);
    }

    let mut problem = Problem::new(identity(), y.clone(), model.clone())?.with_truth(dvector![3.0, -2.0, 0.0, 0.0])?;
    let solution = problem.solve(&settings)?;
    problem.warm_start(&solution);
    let Solution { objective, gap, residual_norm, l1_norm, radius, penalty, .. } = solution;
    assert_all_near(&[objective, gap, residual_norm, l1_norm, radius, penalty], &[4.125, 0.0, 1.5, 3.0, 3.0, 1.0]);
    let Solution { run, mse, intercept, cross_validation, support, signal, coefficients, .. } = solution;
    let _: (&Run, Option<f64>, Option<f64>, Option<CrossValidation>) = (&run, mse, intercept, cross_validation);
    let _: (&Vec<usize>, DVector<f64>, Option<DVector<f64>>) = (&support, signal, coefficients);
    assert_eq!((run.status, support), (Status::Converged, vec![0, 1]));
    assert_near(mse.unwrap(), 0.5);

    for formulation in [Formulation::Radius(3.0), Formulation::Noise(1.5)] {
        problem.set_formulation(formulation)?;
        assert_all_near(problem.solve(&settings)?.signal.as_slice(), &shrunk);
    }
    assert_near(problem.largest_penalty()?, 3.0);
    let recovery::Path { run, coefficients, .. } = problem.path(&[2.5, 1.0], &settings)?;
    let _: (&Run, &CscMatrix<f64>) = (&run, &coefficients);
    assert_eq!(run.status, Status::Converged);
    assert_all_near(DMatrix::from(&coefficients).as_slice(), &[[0.5, 0.0, 0.0, 0.0], shrunk].concat());
    assert_refused(problem.set_formulation(Formulation::Penalty(-1.0)), ErrorKind::Invalid);
    assert_refused(Problem::new(identity(), dvector![1.0], model.clone()), ErrorKind::Invalid);

    let options: [(fn(&mut Model), [f64; 4]); 5] = [
        (|model| model.formulation = Formulation::Penalty(2.5), [0.5, 0.0, 0.0, 0.0]),
        (|model| model.nonnegative = true, [2.0, 0.0, 0.0, 0.0]),
        (|model| model.weights = Some(dvector![2.0, 1.0, 0.0, 1.0]), [1.0, -1.0, 0.5, 0.0]),
        (|model| model.debias = true, [3.0, -2.0, 0.0, 0.0]),
        // Each column's root mean square is ½.
        (|model| model.standardize = true, [2.5, -1.5, 0.0, 0.0]),
    ];
    for (change, expected) in options {
        let mut model = model.clone();
        change(&mut model);
        assert_all_near(Problem::new(identity(), y.clone(), model)?.solve(&settings)?.signal.as_slice(), &expected);
    }

    // With a penalty that allows no coefficient, the intercept is the mean.
    let mut model = Model::new(Formulation::Penalty(100.0));
    model.intercept = true;
    assert_near(Problem::new(identity(), y, model)?.solve(&settings)?.intercept.unwrap(), 0.375);
    Ok(())
}

#[test]
fn recovery_in_a_basis() -> Result<()> {
    // An orthonormal basis keeps the length, and basis pursuit with every sample known returns the samples.
    let y = DVector::from_element(16, 1.0);
    for basis in [Basis::Dct, Basis::Haar, Basis::Db4] {
        let mut model = recovery::Model::new(Formulation::Noise(0.0));
        model.basis = Some(basis);
        let mut problem = recovery::Problem::new(Sensing::samples((0..16).collect(), 16), y.clone(), model)?;
        let solution = problem.solve(&Settings::default())?;
        assert_all_near(solution.signal.as_slice(), y.as_slice());
        assert_near(solution.coefficients.unwrap().norm(), 4.0);
    }
    Ok(())
}

#[test]
fn recovery_of_synthetic_data() -> Result<()> {
    let Synthetic { matrix, truth, measurements, .. } = Synthetic::new((30, 40), 2, 0.0, 1)?;
    let _: (&DMatrix<f64>, &DVector<f64>, &DVector<f64>) = (&matrix, &truth, &measurements);
    assert_eq!(matrix.shape(), (30, 40));
    assert_near(truth.norm_squared(), 2.0);
    assert_all_near((matrix * truth).as_slice(), measurements.as_slice());

    let mut problem = Synthetic::new((30, 40), 2, 0.01, 1)?.into_problem(recovery::Model::default())?;
    let solution = problem.solve(&Settings::default())?;
    assert_eq!(solution.run.status, Status::Converged);
    assert!(solution.mse.unwrap() < 1e-2);
    let CrossValidation { folds, chosen, penalties, errors, standard_errors, .. } = solution.cross_validation.unwrap();
    let _: (usize, f64, [&Vec<f64>; 3]) = (folds, chosen, [&penalties, &errors, &standard_errors]);
    assert!(folds > 1 && chosen > 0.0);
    assert_eq!([errors.len(), standard_errors.len()], [penalties.len(); 2]);
    Ok(())
}

#[test]
fn data_files() -> Result<()> {
    is_shared::<Array>();
    let _: fn(PathBuf) -> Result<Array> = data::read;
    let _: fn(&[u8], Option<&str>) -> Result<Array> = data::from_bytes;
    let _: fn(&Array) -> (usize, usize) = Array::shape;
    let _: fn(Array) -> Result<DMatrix<f64>> = Array::into_dense;
    let _: fn(Array) -> CscMatrix<f64> = Array::into_sparse;
    let _: fn(Array) -> Result<DVector<f64>> = Array::into_vector;
    let _: fn(Array) -> Array = Array::with_gaps;

    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("table.csv");
    fs::write(&file, "a,b\n1,0\n3,4\n5,6\n").unwrap();
    let table = dmatrix![1.0, 0.0; 3.0, 4.0; 5.0, 6.0];
    assert_eq!(data::read(&file)?.shape(), (3, 2));
    assert_eq!(data::read(file.as_path())?.into_dense()?, table);
    assert_eq!(DMatrix::from(&data::read(&file)?.into_sparse()), table);
    assert_eq!(data::read(format!("{}:b", file.display()))?.into_vector()?, dvector![0.0, 4.0, 6.0]);
    assert_refused(data::read(&file)?.into_vector(), ErrorKind::Data);
    assert_refused(data::read(folder.path().join("absent.csv")), ErrorKind::Io);

    let column = b"1\n\n3\n";
    assert_eq!(data::from_bytes(column, None)?.into_vector()?, dvector![1.0, 3.0]);
    let gapped = data::from_bytes(column, None)?.with_gaps().into_vector()?;
    assert!(gapped.len() == 3 && gapped[1].is_nan());
    Ok(())
}

/// Each has the answer 2: the objective, the first sample, and the first unknown.
const SPECS: [&str; 3] = [
    "kind = 'control'\nhorizon = 1\n[states]\nx = { initial = 0, rate = 'u', final = 2 }\n[controls]\nu = {}\n\
        [minimize]\nrunning = 'u^2 / 2'\n[grid]\nsteps = 4",
    "kind = 'recovery'\n[data]\nmatrix = [[1, 0], [0, 1]]\nmeasurements = [3, 0.5]\n[model]\npenalty = 1",
    r#"{ "kind": "vi", "operator": { "matrix": [[2, 1], [-1, 2]], "offset": [-5, 0] } }"#,
];

#[test]
fn specs() -> Result<()> {
    is_value::<Spec>();
    is_send::<Job>();
    is_cloned::<Outcome>();
    has_display::<Outcome>();
    has_serialize::<Outcome>();
    is_value::<Answer>();
    has_serialize::<Answer>();
    let _: fn(PathBuf) -> Result<Spec> = Spec::load;
    let _: fn(&str) -> Result<Spec> = Spec::parse;
    let _: fn(&mut Spec, &str, &str) -> Result<()> = Spec::set;
    let _: fn(&Spec) -> Result<Job> = Spec::build;
    let _: fn(&mut Job, &'static str) -> Result<()> = Job::warm_start;
    let _: fn(&mut Job) -> Result<Outcome> = Job::solve;
    let _: fn(&Outcome) -> &Run = Outcome::run;
    let _: fn(&Outcome, &'static Path) -> Result<()> = Outcome::save;
    let _: fn(control::Solution) -> Answer = Answer::Control;
    let _: fn(recovery::Solution) -> Answer = Answer::Recovery;
    let _: fn(vi::Solution) -> Answer = Answer::Inequality;

    for (k, text) in SPECS.into_iter().enumerate() {
        let mut spec = Spec::parse(text)?;
        spec.set("name", "example")?;
        spec.set("solver.max_iterations", "5000")?;
        let mut job = spec.build()?;
        let settings: &mut Settings = &mut job.settings;
        assert_eq!(settings.max_iterations, 5000);
        settings.tolerance = 1e-7;
        let outcome = job.solve()?;
        assert_eq!(outcome.run().status, Status::Converged);
        let Outcome { name, answer, .. } = outcome;
        let _: (&String, &Answer) = (&name, &answer);
        assert_eq!(name, "example");
        let (position, figure) = match answer {
            Answer::Control(solution) => (0, solution.objective),
            Answer::Recovery(solution) => (1, solution.signal[0]),
            Answer::Inequality(solution) => (2, solution.solution[0]),
            _ => panic!("a kind of this release has an answer of a later one"),
        };
        assert_eq!(position, k);
        assert_near(figure, 2.0);
    }
    assert_refused(Spec::parse("kind = 'no such kind'")?.build(), ErrorKind::Invalid);

    let folder = tempfile::tempdir().unwrap();
    let (file, results) = (folder.path().join("easy.json"), folder.path().join("results"));
    fs::write(&file, SPECS[2]).unwrap();
    let mut job = Spec::load(&file)?.build()?;
    let outcome = job.solve()?;
    assert_eq!(outcome.name, "easy");
    outcome.save(&results)?;
    let saved = results.join("result.json");
    let read: serde_json::Value = serde_json::from_slice(&fs::read(&saved).unwrap()).unwrap();
    for result in [read, serde_json::to_value(&outcome).unwrap()] {
        assert_eq!(result["status"], "converged");
        assert_near(result["solution"][0].as_f64().unwrap(), 2.0);
    }
    job.warm_start(&saved)?;
    assert_eq!(job.solve()?.run().status, Status::Converged);
    Ok(())
}
