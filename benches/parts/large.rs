//! A large assessment: 2 sexes, 4 areas, 50 ages, 60 years and 4 seasons. Its data are simulated here, by code that
//! shares nothing with sqm.

use std::fmt::Write;

use ndarray::{Array3, Axis};
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};
use rand_distr::{Poisson, StandardNormal};

use super::measure::*;

const SPEC: &str = include_str!("../specs/large.sqm");
const SEXES: [&str; 2] = ["female", "male"];
const AREAS: usize = 4;
const AGES: usize = 50;
const YEARS: usize = 60;
const M: f64 = 0.1;
/// Each season's share of a year's fishing.
const SEASONS: [f64; 4] = [0.1, 0.4, 0.3, 0.2];

/// Mean length in cm. Ages count from 1, and their indices from 0.
fn length(sex: usize, age: usize) -> f64 {
    [90.0, 75.0][sex] * (1.0 - (-[0.12, 0.15][sex] * (age as f64 + 2.0)).exp())
}

fn weight(sex: usize, age: usize) -> f64 {
    1e-5 * length(sex, age).powi(3)
}

/// The share of an age in each 4 cm bin from 10 to 110.
fn lengths(sex: usize, age: usize) -> Vec<f64> {
    let bell = |bin: i32| (-0.5 * ((f64::from(12 + 4 * bin) / length(sex, age) - 1.0) / 0.1).powi(2)).exp();
    let total: f64 = (0..25).map(bell).sum();
    (0..25).map(|bin| bell(bin) / total).collect()
}

fn calendar() -> Outcome<String> {
    let mut table = "step,year,share,opens,closes\n".to_owned();
    for step in 0..4 * YEARS {
        let [opens, closes] = [0, 3].map(|season| u8::from(step % 4 == season));
        writeln!(table, "{},{},{},{opens},{closes}", step + 1, step / 4 + 1, SEASONS[step % 4])?;
    }
    Ok(table)
}

/// The tables of landings with the survey, and of lengths, and the true biomass of each year.
fn simulate() -> Outcome<(String, String, Vec<f64>)> {
    let mut rng = StdRng::seed_from_u64(1);
    let noise = |rng: &mut StdRng, sigma: f64| (sigma * rng.sample::<f64, _>(StandardNormal)).exp();
    let (mut totals, mut samples) =
        ("year,area,landings,survey\n".to_owned(), "year,area,sex,length,count\n".to_owned());
    let r0 = |area: usize| 1000.0 + 300.0 * area as f64;
    let unfished = |age: usize| (-M * age as f64).exp() / if age == AGES - 1 { 1.0 - (-M).exp() } else { 1.0 };
    let mut n = Array3::from_shape_fn((AREAS, 2, AGES), |(area, _, age)| r0(area) / 2.0 * unfished(age));
    let mut biomass = vec![0.0; YEARS];
    for (year, whole) in (1..).zip(&mut biomass) {
        for (area, mut own) in n.outer_iter_mut().enumerate() {
            own.column_mut(0).fill(r0(area) / 2.0 * noise(&mut rng, 0.4));
            let f = (0.02 + 0.18 * (f64::from(year) / 40.0).min(1.0)) * noise(&mut rng, 0.3);
            let (mut survey, mut landings, mut at_length) = (0.0, 0.0, [[0.0; 25]; 2]);
            for ((sex, age), number) in own.indexed_iter_mut() {
                survey += *number * weight(sex, age);
                let selected = f / (1.0 + 19f64.powf((3.0 + area as f64 - age as f64) / 3.0));
                for share in SEASONS {
                    let z = share * selected + M / 4.0;
                    let catch = *number * share * selected / z * (1.0 - (-z).exp());
                    landings += catch * weight(sex, age);
                    at_length[sex].iter_mut().zip(lengths(sex, age)).for_each(|(sum, share)| *sum += catch * share);
                    *number *= (-z).exp();
                }
            }
            *whole += survey;
            let (landings, survey) = (landings * noise(&mut rng, 0.05), 0.5 * survey * noise(&mut rng, 0.2));
            writeln!(totals, "{year},{},{landings},{survey}", area + 1)?;
            for (sex, catch) in SEXES.iter().zip(at_length) {
                for (bin, own) in catch.iter().enumerate() {
                    let count: f64 = rng.sample(Poisson::new(1e-9 + 300.0 * own / catch.iter().sum::<f64>())?);
                    writeln!(samples, "{year},{},{sex},{},{count}", area + 1, 10 + 4 * bin)?;
                }
            }
        }
        // 2% go to each other area, and then all age.
        let all = n.sum_axis(Axis(0));
        let moved = |area, sex, age| 0.92 * n[(area, sex, age)] + 0.02 * all[(sex, age)];
        n = Array3::from_shape_fn(n.dim(), |(area, sex, age)| match age {
            0 => 0.0,
            _ => moved(area, sex, age - 1) + if age == AGES - 1 { moved(area, sex, age) } else { 0.0 },
        });
    }
    Ok((totals, samples, biomass))
}

pub fn assessment() -> Outcome<()> {
    let (totals, samples, truth) = simulate()?;
    let file = &write_model(
        "large",
        SPEC,
        &[("calendar.csv", calendar()?), ("totals.csv", totals), ("lengths.csv", samples)],
    )?;
    let (fit, memory) = sqm_with_memory(&["fit", file, "--threads", "1"])?;
    let [estimates, errors] = ["estimate", "std_error"].map(|key| fit.numbers(&format!("/derived/biomass/{key}")));
    let covered =
        truth.iter().zip(estimates).zip(errors).filter(|((truth, own), error)| (*truth - own).abs() < 2.0 * error);
    let groups = fit.json["parameters"].as_object().into_iter().flatten();
    let count: usize = groups.map(|group| group.1.as_array().map_or(1, Vec::len)).sum();
    heading(&[
        "Simulated data",
        "Parameters",
        "Gradient",
        "Whole fit",
        "Memory",
        "True biomass within 2 standard errors",
    ]);
    let times = [duration(gradient_time(&[file])?), duration(fit.seconds)];
    let rest = [format!("{memory:.0} MB"), format!("{} of {YEARS} years", covered.count())];
    row("2 sexes, 4 areas, 50 ages, 60 years, 4 seasons", &[&[count.to_string()][..], &times, &rest].concat());
    Ok(())
}
