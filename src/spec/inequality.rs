//! Specs of `kind = "vi"` and `kind = "equilibrium"`.

use nalgebra::DVector;
use schemars::JsonSchema;
use serde::Deserialize;

use super::Kind;
use super::values::{Context, Source, Spread, Term};
use crate::data::{Array, Values};
use crate::error::{Error, Result};
use crate::limits;
use crate::vi::{self, Problem};

super::table::spec_table! {
    /// A variational inequality, with an `operator`, or an equilibrium problem, with a `bifunction`.
    InequalitySpec {
        operator: Option<Operator>,
        bifunction: Option<Bifunction>,
        /// The whole space if absent.
        set: Option<Set>,
        /// Also find a fixed point of this map.
        fixed_point: Option<Operator>,
    }
}

/// Either matrix·x + offset, or one of `components` for each of `variables`.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Operator {
    matrix: Option<Source>,
    offset: Option<Source>,
    variables: Option<Vec<String>>,
    components: Option<Vec<Term>>,
    /// Makes each variable a vector of this many entries, whose component is an expression in the index i.
    size: Option<Term>,
}

/// f(x, y) = ⟨Px + Qy + offset, y − x⟩.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Bifunction {
    p: Source,
    q: Source,
    offset: Option<Source>,
}

#[derive(Clone, Copy, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Shape {
    Box,
    Ball,
    L1Ball,
    Simplex,
    Polyhedron,
    Product,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Set {
    #[serde(rename = "type")]
    shape: Shape,
    /// The number of unknowns in a part of a product.
    size: Option<Term>,
    /// Of a box or a polyhedron.
    min: Option<Spread>,
    max: Option<Spread>,
    /// Of a ball or an l1-ball; default 1.
    radius: Option<Term>,
    center: Option<Spread>,
    /// Of a simplex; default 1.
    total: Option<Term>,
    /// A polyhedron is matrix·x ≤ bound.
    matrix: Option<Source>,
    bound: Option<Source>,
    /// It also has equal_matrix·x = equal_bound.
    equal_matrix: Option<Source>,
    equal_bound: Option<Source>,
    parts: Option<Vec<Set>>,
}

fn offset(source: Option<&Source>, size: usize, table: &str, context: &mut Context) -> Result<DVector<f64>> {
    source.map_or_else(|| Ok(DVector::zeros(size)), |source| context.vector(source, &[table, "offset"]))
}

impl InequalitySpec {
    pub fn build(&self, context: &mut Context) -> Result<Problem> {
        let set = |size: usize, context: &mut Context| {
            self.set.as_ref().map_or(Ok(vi::Set::whole(size)), |set| set.build(Some(size), &["set"], context))
        };
        let mut problem = match (self.kind, &self.operator, &self.bifunction) {
            (Kind::Vi, Some(operator), None) => {
                let operator = operator.build("operator", None, &[], context)?;
                let set = set(operator.size(), context)?;
                Problem::new(operator, set)?
            }
            (Kind::Equilibrium, None, Some(Bifunction { p, q, offset: shift })) => {
                let (p, q) = (context.matrix(p, &["bifunction", "p"])?, context.matrix(q, &["bifunction", "q"])?);
                Problem::equilibrium(
                    &p,
                    &q,
                    &offset(shift.as_ref(), p.nrows(), "bifunction", context)?,
                    set(p.nrows(), context)?,
                )?
            }
            _ => {
                return Err(Error::invalid(
                    "a `vi` has an [operator], and an `equilibrium` has a [bifunction] in its place",
                )
                .at(&["kind"]));
            }
        };
        let numbered: Vec<String> = (1..=problem.size()).map(|k| format!("x{k}")).collect();
        if let Some(map) = &self.fixed_point {
            problem =
                problem.with_fixed_point(map.build("fixed_point", self.operator.as_ref(), &numbered, context)?)?;
        }
        if problem.names.is_empty() {
            problem.names = numbered;
        }
        Ok(problem)
    }
}

impl Operator {
    /// Without `variables`, a map has those of the `operator`, or else the `numbered` ones.
    fn build(
        &self,
        table: &str,
        operator: Option<&Self>,
        numbered: &[String],
        context: &mut Context,
    ) -> Result<vi::Operator> {
        let built = match self {
            Self { matrix: Some(matrix), variables: None, components: None, size: None, .. } => {
                let matrix = context.read(matrix, &[table, "matrix"], Array::complete)?;
                let offset = offset(self.offset.as_ref(), matrix.shape().0, table, context)?;
                match matrix.values {
                    Values::Dense(matrix) => vi::Operator::affine(matrix, &offset),
                    Values::Sparse(matrix) => vi::Operator::sparse(matrix, &offset),
                }
            }
            Self { matrix: None, offset: None, variables, components: Some(components), size } => {
                let inherited = operator.filter(|_| variables.is_none());
                let size = size.as_ref().or(inherited.and_then(|operator| operator.size.as_ref()));
                let size = context.size(size, &[table, "size"])?;
                let vector = ["x".to_owned()];
                let variables = variables.as_deref().or(inherited.and_then(|operator| operator.variables.as_deref()));
                let variables = variables.unwrap_or(if size.is_some() { &vector } else { numbered });
                let texts: Vec<String> = components.iter().map(Term::text).collect();
                let [variables, texts] =
                    [variables, &texts].map(|list| list.iter().map(String::as_str).collect::<Vec<_>>());
                vi::Operator::parsed(&variables, &texts, size, &context.constants)
            }
            _ => Err(Error::invalid("give either `matrix` and `offset`, or `variables` and `components`")),
        };
        built.map_err(|error| error.at(&[table]))
    }
}

impl Set {
    /// `known` is the number of unknowns, which a part of a product has to give itself.
    fn build(&self, known: Option<usize>, place: &[&str], context: &mut Context) -> Result<vi::Set> {
        let at = |key: &'static str| [place, &[key]].concat();
        let missing = |key: &str| Error::invalid(format!("the key `{key}` is missing")).at(place);
        self.check_keys().map_err(|error| error.at(place))?;
        let size = context.count(
            self.size.as_ref(),
            known.or(self.size.as_ref().map(|_| 0)).ok_or_else(|| missing("size"))?,
            &at("size"),
        )?;
        limits::LENGTH.check(size).and_then(|()| limits::reserve(4 * size)).map_err(|error| error.at(&at("size")))?;
        let min = context.spread(self.min.as_ref(), f64::NEG_INFINITY, size, &at("min"))?;
        let max = context.spread(self.max.as_ref(), f64::INFINITY, size, &at("max"))?;
        let radius = context.number_or(self.radius.as_ref(), 1.0, &at("radius"))?;
        let built = match self.shape {
            Shape::Box => vi::Set::bounds(&min, &max),
            Shape::Ball => vi::Set::ball(&context.spread(self.center.as_ref(), 0.0, size, &at("center"))?, radius),
            Shape::L1Ball => vi::Set::l1_ball(size, radius),
            Shape::Simplex => vi::Set::simplex(size, context.number_or(self.total.as_ref(), 1.0, &at("total"))?),
            Shape::Polyhedron => {
                let mut rows =
                    |matrix: &Option<Source>, bound: &Option<Source>, keys: [&'static str; 2]| match (matrix, bound) {
                        (Some(matrix), Some(bound)) => {
                            let matrix = context.read(matrix, &at(keys[0]), Array::complete)?.into_sparse();
                            Ok(Some((matrix, context.vector(bound, &at(keys[1]))?)))
                        }
                        (None, None) => Ok(None),
                        (None, _) => Err(missing(keys[0])),
                        (_, None) => Err(missing(keys[1])),
                    };
                let inequalities = rows(&self.matrix, &self.bound, ["matrix", "bound"])?;
                let equations = rows(&self.equal_matrix, &self.equal_bound, ["equal_matrix", "equal_bound"])?;
                if inequalities.is_none() && equations.is_none() {
                    return Err(missing("matrix"));
                }
                let [inequalities, equations] =
                    [&inequalities, &equations].map(|rows| rows.as_ref().map(|(a, b)| (a, b)));
                vi::Set::sparse_polyhedron(inequalities, equations, &min, &max)
            }
            Shape::Product => {
                let parts = self.parts.as_ref().ok_or_else(|| missing("parts"))?.iter().enumerate();
                let parts =
                    parts.map(|(k, part)| part.build(None, &[place, &["parts", &k.to_string()]].concat(), context));
                Ok(vi::Set::product(parts.collect::<Result<_>>()?))
            }
        };
        built.map_err(|error| error.at(place))
    }

    fn check_keys(&self) -> Result<()> {
        let own: &[&str] = match self.shape {
            Shape::Box => &["min", "max"],
            Shape::Ball => &["radius", "center"],
            Shape::L1Ball => &["radius"],
            Shape::Simplex => &["total"],
            Shape::Polyhedron => &["matrix", "bound", "equal_matrix", "equal_bound", "min", "max"],
            Shape::Product => &["parts"],
        };
        let keys = [
            ("min", self.min.is_some()),
            ("max", self.max.is_some()),
            ("radius", self.radius.is_some()),
            ("center", self.center.is_some()),
            ("total", self.total.is_some()),
            ("matrix", self.matrix.is_some()),
            ("bound", self.bound.is_some()),
            ("equal_matrix", self.equal_matrix.is_some()),
            ("equal_bound", self.equal_bound.is_some()),
            ("parts", self.parts.is_some()),
        ];
        match keys.into_iter().find(|(key, given)| *given && !own.contains(key)) {
            Some((key, _)) => Err(Error::invalid(format!("this type of set has no `{key}`"))
                .help(format!("it takes {}", own.join(", ")))
                .at(&[key])
                .on_key()),
            None => Ok(()),
        }
    }
}
