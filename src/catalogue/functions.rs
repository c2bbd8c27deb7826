//! The functions of the language. A curve's equation is written in the language itself, and is what sqm runs.

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Topic {
    Arithmetic,
    Axes,
    Parameters,
    Distributions,
    Stock,
    Selectivity,
    Growth,
}

#[derive(Debug)]
pub struct Function {
    pub name: &'static str,
    pub topic: Topic,
    pub signature: &'static str,
    pub help: &'static str,
    /// None if the compiler knows it by name.
    pub equation: Option<&'static str>,
}

pub fn function(name: &str) -> Option<&'static Function> {
    FUNCTIONS.iter().find(|function| function.name == name)
}

const fn built_in(topic: Topic, name: &'static str, signature: &'static str, help: &'static str) -> Function {
    Function { name, topic, signature, help, equation: None }
}

const fn curve(
    topic: Topic,
    name: &'static str,
    signature: &'static str,
    help: &'static str,
    equation: &'static str,
) -> Function {
    Function { name, topic, signature, help, equation: Some(equation) }
}

use Topic::{Arithmetic, Axes, Distributions, Growth, Parameters, Selectivity, Stock};

#[rustfmt::skip]
pub static FUNCTIONS: &[Function] = &[
    built_in(Arithmetic, "exp", "x", "The exponential."),
    built_in(Arithmetic, "log", "x", "The natural logarithm."),
    built_in(Arithmetic, "sqrt", "x", "The square root."),
    built_in(Arithmetic, "abs", "x", "The absolute value."),
    built_in(Arithmetic, "floor", "x", "The whole number at or below."),
    built_in(Arithmetic, "sin", "x", "The sine, of radians. `pi` is a known name."),
    built_in(Arithmetic, "cos", "x", "The cosine."),
    built_in(Arithmetic, "lgamma", "x", "The logarithm of the gamma function."),
    built_in(Arithmetic, "if", "test, then, otherwise", "Chooses cell by cell. The branch not taken may be missing or NaN."),
    curve(Arithmetic, "clamp", "x, lower, upper", "Holds a value between two others.", "min(max(x, lower), upper)"),
    curve(Arithmetic, "logit", "p", "The log odds.", "log(p / (1 - p))"),
    curve(Arithmetic, "inverse_logit", "x", "A probability from its log odds.", "1 / (1 + exp(-x))"),
    built_in(Arithmetic, "root", "formula", "`root(g(x) - 1, x = 0:3)` is the x in that range at which the formula is 0. It must change sign there once."),
    built_in(Arithmetic, "argmax", "formula", "`argmax(g(x), x = 0:3)` is the x in that range at which the formula is greatest. It must have one peak."),

    built_in(Axes, "sum", "x, over?, by?", "The sum over an axis or several, or over all. `by` groups it, by attributes or by `axis = formula`. Of a bare column, the sum of its rows within the time span."),
    built_in(Axes, "mean", "x, over?, by?", "The mean, likewise."),
    built_in(Axes, "min", "x, y?, over?", "The lesser of two values, or the least along axes. Of a bare column, the least within the time span, or of all its rows if it is a key."),
    built_in(Axes, "max", "x, y?, over?", "The greater, likewise."),
    built_in(Axes, "proportions", "x, over", "A value divided by its sum."),
    built_in(Axes, "values", "list, by, elsewhere?", "Lays a list along axes, the last one fastest: `values([0.2, 0.6], by = age[2:3], elsewhere = 1)`."),
    built_in(Axes, "transfer", "x, matrix, over", "Applies a matrix from an axis to its second copy, as from `age` to `age'`. The result is over the first again."),
    built_in(Axes, "midpoint", "axis", "The middle of each bin. The last is as wide as the one before."),
    built_in(Axes, "upper_edge", "axis", "The upper edge of each bin."),

    built_in(Parameters, "estimate", "start, lower?, upper?, by?, elsewhere?, breaks?, scale?, prior?, phase?",
        "A parameter, with one element for each cell of `by`, and the value `elsewhere` outside its ranges. `breaks = [1990, 2000]` gives one element to each block of the first axis. `scale` is `log` or `logit`, and only steers the search. It is held at its start until its `phase`."),
    built_in(Parameters, "random", "start, by?, elsewhere?, breaks?, prior", "Random effects, integrated out by the Laplace approximation. Cells outside the prior's range are flat."),
    built_in(Parameters, "spline", "x, lower, upper, sd, slope, centre?, basis=10",
        "A penalised cubic spline of the data `x`, on evenly spaced knots. The second differences of its coefficients are random effects with standard deviation `sd`. It is 0 at `centre` (default `lower`), and its linear part rises by `slope` from `lower` to `upper`."),

    built_in(Distributions, "density", "distribution, x", "The density, or the probability, at x."),
    built_in(Distributions, "cdf", "distribution, x", "The probability of at most x, for the normal, lognormal and gamma."),
    built_in(Distributions, "binned", "distribution, over, at, truncate?",
        "The share in each bin of an axis. `at = labels` or `midpoints` scales the densities there to sum to 1. `at = integrated` puts the lower tail in the first bin, and the upper tail in a plus group if there is one; `truncate = 3` then cuts both tails as a normal's at 3 s.d."),

    built_in(Stock, "without", "process, quantity", "The quantity in the same model with a process, or several, switched off. A catch process keeps its natural mortality."),
    built_in(Stock, "per_recruit", "quantity?", "The quantity in an equilibrium with one recruit a step. Name catch processes to fish it, and the time axis to pick the step whose biology it has (default: the first): `per_recruit(ssb, trawl = 0.2, year = 2010)`. A rate by year gives an equilibrium for each year. The default quantity is the numbers at the start of a step."),
    built_in(Stock, "equilibrium", "quantity?", "The same, with the recruitment that the stock-recruit curve then sustains, or with constant `numbers`. Year-class `strength` is 1."),

    curve(Selectivity, "constant", "x, value=1", "The same for all.", "value + 0 * x"),
    curve(Selectivity, "knife_edge", "x, edge", "0 below the edge, and 1 from it on.", "x >= edge"),
    curve(Selectivity, "ramp", "x, from, to", "A straight rise from 0 to 1.", "clamp((x - from) / (to - from), 0, 1)"),
    curve(Selectivity, "logistic", "x, x50, to95", "0.5 at `x50`, and 0.95 at `x50 + to95`.", "1 / (1 + 19^((x50 - x) / to95))"),
    curve(Selectivity, "double_logistic", "x, x50, to95, fall50, fall_to95", "A rising logistic times a falling one, which is 0.5 at `fall50`. It is not rescaled.",
        "logistic(x, x50, to95) * logistic(x, fall50, -fall_to95)"),
    curve(Selectivity, "double_normal", "x, mode, left, right", "1 at the mode, and 0.5 at `mode - left` and at `mode + right`.",
        "2^(-((x - mode) / if(x < mode, left, right))^2)"),
    curve(Selectivity, "double_normal_plateau", "x, mode, plateau, left, right", "The same, but 1 from `mode` to `mode + plateau`.",
        "2^(-(min(x - mode, 0) / left)^2 - (max(x - mode - plateau, 0) / right)^2)"),
    curve(Selectivity, "free", "x, values", "A value for each class, such as `estimate(0.5, 0, 1, by = age)`.", "values + 0 * x"),

    curve(Growth, "von_bertalanffy", "age, linf, k, t0=0", "Mean length at age.", "linf * (1 - exp(-k * (age - t0)))"),
    curve(Growth, "seasonal_von_bertalanffy", "age, linf, k, t0, amplitude, phase", "With a yearly wave in the growth rate. It never falls if k >= 2 pi amplitude.",
        "linf * (1 - exp(k * (t0 - age) + amplitude * sin(2 * pi * age + phase)))"),
    curve(Growth, "schnute", "age, y1, y2, age1, age2, a, b", "Mean length at age, which is `y1` at `age1` and `y2` at `age2`. Neither `a` nor `b` may be 0.",
        "(y1^b + (y2^b - y1^b) * (1 - exp(-a * (age - age1))) / (1 - exp(-a * (age2 - age1))))^(1 / b)"),
    curve(Growth, "length_weight", "length, a, b, cv=0", "Mean weight, allowing for lognormal spread in length.", "a * length^b * (1 + cv^2)^(b * (b - 1) / 2)"),
    curve(Growth, "line", "x, first, last", "A straight line from the least x to the greatest.", "first + (last - first) * ((x - min(x)) / (max(x) - min(x)))"),
];
